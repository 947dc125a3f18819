package store_test

import (
	"path"
	"reflect"
	"strings"
	"testing"

	"keyturn/internal/fault"
	"keyturn/internal/store"
	"keyturn/internal/store/storetest"
)

func parse(t *testing.T, text string) store.URI {
	t.Helper()
	uri, err := store.ParseURI(text)
	if err != nil {
		t.Fatal(err)
	}
	return uri
}

func TestCanonicalForm(t *testing.T) {
	for text, want := range map[string]string{
		"aws+sm://name": "aws+sm://name",
		" OpenBao+KV2://secret/App#token?b=2&a=1\n": "openbao+kv2://secret/App#token?a=1&b=2",
		"x://%61pp/a+b@c/é f#a%23b?q=a+b%26":        "x://app/a+b@c/%C3%A9%20f#a%23b?q=a%2Bb%26",
	} {
		if got := parse(t, text).String(); got != want {
			t.Errorf("%q became %q, want %q", text, got, want)
		}
	}
	if a, b := parse(t, "X://%61/b#one?p=1").Resource(), parse(t, "x://a/b#two").Resource(); a != b {
		t.Errorf("one place is both %q and %q", a, b)
	}
}

func TestABadURINamesItsFault(t *testing.T) {
	for text, want := range map[string]string{
		"": "scheme", "app/db": "scheme", "a+b+c://d": "scheme", "x://": "no path", "x://#f": "no path",
		"x://a//b": "empty segment", "x://a/": "empty segment", "x:///a": "empty segment",
		"x://a/../b": `".."`, "x://a/%2e%2E/b": `".."`, "x://a/./b": `"."`, "x://a%2fb": "%2F", "x://a%252Fb": "'%'",
		"x://a/*": "'*'", "x://a/%2A": "'*'", `x://a\b`: `'\\'`, "x://user:hunter2@host/a": "credentials", "x://a /b": "space",
		"x://a%": "hex", "x://a%00": "print", "x://a%ff": "print", "x://a#": "empty field", "x://a#b#c": "more than one",
		"x://a#*": "'*'", "x://a?b=1#c": "after the parameters", "x://a?b=1&%62=2": "repeats", "x://a?b": "name=value",
		"x://" + strings.Repeat("a", 3000): "too long", "x://" + strings.Repeat("é", 500): "too long",
	} {
		_, err := store.ParseURI(text)
		if !fault.Is(err, fault.Invalid) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%.40q: got %v, want a mention of %s", text, err, want)
		}
	}
}

func FuzzParseURI(f *testing.F) {
	for _, seed := range []string{"mem://app/db", " MEM://%61pp/é#a%20?b=+&a=", "mem://app/%2e%2e/x", "mem://apple", "mem://app/a%2Fb#c"} {
		f.Add(seed)
	}
	registry := store.NewRegistry(new(storetest.Memory).Kind())
	connections := []store.Connection{{Name: "app", Scheme: "mem", Allowed: []string{"app/"}}}
	f.Fuzz(func(t *testing.T, text string) {
		uri, err := store.ParseURI(text)
		if err != nil {
			if !fault.Is(err, fault.Invalid) {
				t.Fatalf("got %v", err)
			}
			return
		}
		if again := parse(t, uri.String()); !reflect.DeepEqual(again, uri) {
			t.Fatalf("%#v became %#v", uri, again)
		}
		_, err = registry.Locate("tenant", connections, uri)
		if err == nil && (!strings.HasPrefix(path.Clean(uri.Path)+"/", "app/") || strings.ContainsAny(uri.Path, `%\`)) {
			t.Fatalf("%q gets outside allowed", text)
		}
	})
}
