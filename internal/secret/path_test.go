package secret_test

import (
	"io/fs"
	"regexp"
	"strings"
	"testing"

	"keyturn/internal/secret"
)

func TestBadPathsSayWhatIsWrong(t *testing.T) {
	for text, want := range map[string]string{
		"": "empty", "/a": "slash", "a/": "slash", "a//b": "slash", "a/../b": `".."`, ".": `"."`, "a b": "' '", "é": "'é'",
		strings.Repeat("a", 513): "512", strings.Repeat("a/", 10) + "a": "limit is 10",
	} {
		_, err := secret.ParsePath(text)
		wantInvalid(t, text, err, want)
	}
}

func TestPrefixMayBeEmptyOrEndInOneSlash(t *testing.T) {
	for text, want := range map[string]secret.Path{"": "", "/": "", "a/b/": "a/b", "a": "a"} {
		if got, err := secret.ParsePrefix(text); got != want || err != nil {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
	}
	_, err := secret.ParsePrefix("a//")
	wantInvalid(t, "a//", err, "slash")
}

func TestPrefixesMatchWholeSegments(t *testing.T) {
	const path secret.Path = "shop/prod/KEY"
	for prefix, want := range map[secret.Path]string{"": "shop/prod/KEY", "shop": "prod/KEY", path: "KEY"} {
		if got := path.RelativeTo(prefix); !path.Under(prefix) || got != want {
			t.Errorf("%q: under is %v, relative is %q", prefix, path.Under(prefix), got)
		}
	}
	for _, prefix := range []secret.Path{"sho", "shop/pro", "Shop", path + "/x"} {
		if path.Under(prefix) {
			t.Errorf("is under %q", prefix)
		}
	}
}

func FuzzParsePath(f *testing.F) {
	for _, seed := range []string{"a/B_c-.9", "...", "a/..", strings.Repeat("a", 512), strings.Repeat("a/", 9) + "a"} {
		f.Add(seed)
	}
	shape := regexp.MustCompile(`^[\w.-]+(/[\w.-]+){0,9}$`)
	f.Fuzz(func(t *testing.T, text string) {
		path, err := secret.ParsePath(text)
		want := shape.MatchString(text) && fs.ValidPath(text) && text != "." && len(text) <= 512
		if (err == nil) != want || want && string(path) != text {
			t.Fatalf("%q: got %q, %v", text, path, err)
		}
	})
}
