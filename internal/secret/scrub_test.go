package secret_test

import (
	"encoding/base64"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"keyturn/internal/secret"
)

func TestScrubRemovesEachSpelling(t *testing.T) {
	const password = `p@ss "w/<é>?`
	v := value(t, `{"user":"app","inner":[{"password":"p@ss \"w/<é>?"}],"key":"line one\nline two"}`)
	for _, form := range []string{
		password, v.RevealText(), `p@ss \"w/<é>?`, `p@ss \"w/\u003cé\u003e?`, `p@ss \"w\/<\u00e9>?`,
		"p%40ss+%22w%2F%3C%C3%A9%3E%3F", "p%40ss%20%22w%2F%3C%C3%A9%3E%3F", "p@\x00ss\t\"w/<é>?", "line two",
		base64.StdEncoding.EncodeToString([]byte(password)), base64.RawURLEncoding.EncodeToString([]byte(password)),
	} {
		if got := secret.Scrub("app sent "+form+".", v, secret.Value{}); got != "app sent [redacted]." {
			t.Errorf("%q: got %q", form, got)
		}
	}
	for _, user := range []string{"a:", "ab:", "abc:"} {
		got := secret.Scrub(base64.StdEncoding.EncodeToString([]byte(user+password)), v)
		if len(strings.Replace(got, "[redacted]", "", 1)) > 10 {
			t.Errorf("basic authentication as %s: got %q", user, got)
		}
	}
}

func TestScrubLeavesNoPieceOfAValue(t *testing.T) {
	long := strings.Repeat("0123456789", 500)
	for _, c := range []struct{ text, first, second, want string }{
		{"x abcdefgh", "abcdef", "defgh", "x [redacted]"},
		{"pin 12", "12", "", "pin [redacted]"},
		{"bad " + long, long, "", "bad [redacted]…"},
		{strings.Repeat("x", 295) + "hunter2hunter", "hunter2hunter", "", strings.Repeat("x", 295) + "[red…"},
	} {
		if got := secret.Scrub(c.text, secret.StringValue(c.first), secret.StringValue(c.second)); got != c.want {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func FuzzScrub(f *testing.F) {
	f.Add("a\r\n\x1b[31m\xff\u202e", "x", strings.Repeat("é", 3000))
	f.Fuzz(func(t *testing.T, before, middle, after string) {
		password := "Zq9" + strings.ToValidUTF8(middle, "") + "Zq9"
		got := secret.Scrub(before+password+after, secret.StringValue(password))
		if strings.Contains(got, password) || !utf8.ValidString(got) || utf8.RuneCountInString(got) > 300 ||
			strings.ContainsFunc(got, unicode.IsControl) {
			t.Fatalf("got %q", got)
		}
	})
}
