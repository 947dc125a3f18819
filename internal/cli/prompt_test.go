package cli

import (
	"strings"
	"testing"
)

func TestAHiddenLineIsWhatWasMeantOrIsRefused(t *testing.T) {
	long := strings.Repeat("x", 5000)
	for keys, want := range map[string]string{
		"abé\x7fc\r": "abc", "wrong\x15right\r\n": "right", long + "\r": long,
		"one\rtwo\r": "", "ab\x1b[Dc\r": "", "abc\x03": "", "cut off": "",
	} {
		if got, err := hiddenLine(t.Context(), strings.NewReader(keys)); (err == nil) != (want != "") || err == nil && got != want {
			t.Errorf("%.20q: got %.20q, %v; want %.20q", keys, got, err, want)
		}
	}
}
