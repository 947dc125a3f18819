package secret_test

import (
	"strings"
	"testing"
	"time"

	"keyturn/internal/secret"
)

func TestDurationsAsPeopleTypeThem(t *testing.T) {
	for text, want := range map[string]string{
		"45s": "45s", "90m": "1h30m", "90d": "90d", "2w": "14d", "30 days": "30d", "24H": "1d", "2d": "48h", "72h": "3d",
		"1 day 12 hours": "36h", " 1 Day, 2 hrs and 10 min ": "26h10m", "1.5h": "1h30m", "500ms": "500ms", "0s": "0s", "0": "0s",
		"1h5s": "1h5s", "10m": "10m", "1h0.5s": "1h0.5s", "100 years": "36500d", "010s": "10s", "36499d1ns": "875976h0.000000001s",
	} {
		if got, err := secret.ParseDuration(text); err != nil || got.String() != want {
			t.Errorf("%q: got %s, %v; want %s", text, got, err, want)
		}
	}
}

func TestUnclearDurationsAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		"30": "without a unit", "1h30": "without a unit", "1M": "ambiguous", "1 month": "ambiguous",
		"-1h": "negative", "1h-5m": "not a duration", "": "not a duration", "h": "not a duration", "1.2.3s": "not a duration",
		"1e9s": "unknown unit", "101y": "100 years", "60y60y": "100 years", "18446744073709551617ns": "100 years",
		strings.Repeat("1s", 51): "too long",
	} {
		_, err := secret.ParseDuration(text)
		wantInvalid(t, text, err, want)
	}
}

func FuzzParseDuration(f *testing.F) {
	for _, seed := range []string{"1h30m", "1.5 days", "1001ns", "100y", "1M", ".5s", "1h0m0.01s"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		d, err := secret.ParseDuration(text)
		if err != nil {
			wantInvalid(t, text, err, "")
			return
		}
		var again secret.Duration
		written, _ := d.MarshalText()
		if err := again.UnmarshalText(written); err != nil || again != d || d < 0 || d.Std() > 36525*24*time.Hour {
			t.Fatalf("%q is %d, written %s, read back as %d, %v", text, d, written, again, err)
		}
		if std, err := time.ParseDuration(text); err == nil && (std-d.Std()).Abs() > time.Microsecond {
			t.Fatalf("%q is %s here and %s in Go", text, d, std)
		}
	})
}
