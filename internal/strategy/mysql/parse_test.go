package mysql

import (
	"slices"
	"strings"
	"testing"

	"keyturn/internal/strategy/sqluser"
)

func TestAnAccountMayBeWrittenInSeveralWays(t *testing.T) {
	for text, want := range map[string]sqluser.Account{
		"app":                 {Name: "app"},
		"app@10.0.%":          {Name: "app", Host: "10.0.%"},
		"'app'@'10.0.%'":      {Name: "app", Host: "10.0.%"},
		"`a``b`@`::1`":        {Name: "a`b", Host: "::1"},
		"o'brien":             {Name: "o'brien"},
		"me@example.com@%":    {Name: "me@example.com", Host: "%"},
		"'me@example.com'":    {Name: "me@example.com"},
		"'unclosed@localhost": {},
		"''":                  {},
		"app@":                {},
		"app@'unclosed":       {},
	} {
		if got, err := parseAccount(text); got != want || (err != nil) != (want == sqluser.Account{}) {
			t.Errorf("%s: got %+v, %v; want %+v", text, got, err, want)
		}
	}
}

func FuzzAQuotedAccountReadsBackAsItself(f *testing.F) {
	f.Add("app", "%")
	f.Add("a'@'b", "`\\")
	f.Fuzz(func(t *testing.T, name, host string) {
		want := sqluser.Account{Name: name, Host: host}
		got, err := parseAccount(account{Account: want}.String())
		if name != "" && host != "" && len(name+host) <= 128 && (err != nil || got != want) {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
		_, _ = parseAccount(name) // must not panic
	})
}

func TestGrantsAreComparedByWhatTheyAllow(t *testing.T) {
	for _, c := range []struct {
		active, next string
		lacks        []string
	}{
		{"GRANT USAGE ON *.* TO `a`@`%` IDENTIFIED BY PASSWORD '*AB'", "", nil},
		{"SET DEFAULT ROLE `app` FOR `a`@`%`", "", nil},
		{"GRANT SELECT, INSERT ON `s`.`t` TO `a`", "GRANT SELECT ON `s`.* TO `b`", []string{"INSERT on `s`.`t`"}},
		{"GRANT SELECT (`x`, `y, z`) ON `s`.`t` TO `a`", "GRANT SELECT (`x`) ON `s`.`t` TO `b`", []string{"SELECT (`y, z`) on `s`.`t`"}},
		{"GRANT SELECT (`x`) ON `s`.`t` TO `a`", "GRANT SELECT ON `s`.`t` TO `b`", nil},
		{"GRANT EXECUTE ON PROCEDURE `s`.`p` TO `a`", "GRANT ALL PRIVILEGES ON `s`.* TO `b`", nil},
		{"GRANT ALL PRIVILEGES ON `a TO b`.* TO `a`", "GRANT SELECT ON *.* TO `b`", []string{"ALL PRIVILEGES on `a TO b`.*"}},
		{"GRANT `r`@`%`,`w`@`%` TO `a`@`%`", "GRANT `r`@`%` TO `b`@`%`", []string{"the role `w`@`%`"}},
	} {
		if got := parseGrant(c.next).missing(parseGrant(c.active)); !slices.Equal(got, c.lacks) {
			t.Errorf("%s beside %s: got %q, want %q", c.active, c.next, got, c.lacks)
		}
	}
}

func FuzzGrantsCoverThemselves(f *testing.F) {
	f.Add("SELECT (`x`, `y`), UPDATE ON `s`.`t` TO `a`")
	f.Add(") ON ` TO (")
	f.Fuzz(func(t *testing.T, line string) {
		if held := parseGrant("GRANT " + line); len(held.missing(held)) > 0 {
			t.Errorf("%q does not cover itself", held)
		}
		if got := strings.Join(split(line, ","), ","); got != line {
			t.Errorf("split lost some of %q: %q", line, got)
		}
	})
}
