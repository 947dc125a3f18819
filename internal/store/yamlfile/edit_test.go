package yamlfile_test

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/store"
	"keyturn/internal/store/storetest"
)

// layouts has files before and after "k" is set to "new".
func layouts() map[string]string {
	return map[string]string{
		"# top\nz: 1.50 # one\n\nk:   old   # two\n# end\na: 'x'\n": "# top\nz: 1.50 # one\n\nk:   \"new\"   # two\n# end\na: 'x'\n",
		"é🔑: {x: 1}\n'k': 'it''s # old' # c":                        "é🔑: {x: 1}\n'k': \"new\" # c",
		"k: \"a\\\"\n  b\"\nz: 1\n":                                 "k: \"new\"\nz: 1\n",
		"k: plain\n  folded\n# c\nz: 1\n":                           "k: \"new\"\n# c\nz: 1\n",
		"k: |- # pem\n    a\n\n    # b\n  # c\nz: 1\n":              "k: \"new\" # pem\n  # c\nz: 1\n",
		"k: # empty\nz: 1\n":                                        "k: \"new\" # empty\nz: 1\n",
		"k: # list\n- a\n- b\n\nz: 1\n":                             "k: # list\n  \"new\"\n\nz: 1\n",
		"k:\n  a: 1\n  b: 2 # c\nz: 1\n":                            "k:\n  \"new\" # c\nz: 1\n",
		"k: [a, \"]\", # ]\n  {b: it's}] # c\n":                     "k: \"new\" # c\n",
		"a: &x old\nk: *x\n":                                        "a: &x old\nk: \"new\"\n",
		"{\"é\": 1, \"k\": \"old\"}":                                "{\"é\": 1, \"k\": \"new\"}",
		"{\"a\": [1]} # c\n":                                        "{\"a\": [1], \"k\": \"new\"} # c\n",
		"{}\n":                                                      "{\"k\": \"new\"}\n",
		"---\n  a: |\n    x\n# end\n...\n":                          "---\n  a: |\n    x\n  k: \"new\"\n# end\n...\n",
		"a:\n  b: &x [1] # c":                                       "a:\n  b: &x [1] # c\nk: \"new\"",
		"a: &x\n  b: !tag c\nd:\n  <<: *x\n":                        "a: &x\n  b: !tag c\nd:\n  <<: *x\nk: \"new\"\n",
		"# only a comment":                                          "# only a comment\nk: \"new\"\n",
		"---\n":                                                     "---\nk: \"new\"\n",
	}
}

func TestOnlyTheValueChangesInEveryEncoding(t *testing.T) {
	f := newFixture(t)
	for _, e := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	} {
		for _, newline := range []string{"\n", "\r\n"} {
			encode := func(text string) string {
				raw, err := e.NewEncoder().String(strings.ReplaceAll("# first\n"+text, "\n", newline))
				f.OK(err)
				return raw
			}
			for before, after := range layouts() {
				f.set("env.yaml", encode(before))
				if err := f.Write("env#k", `"new"`); err != nil || f.text("env.yaml") != encode(after) {
					t.Fatalf("in %v, %q became %q (%v), want %q", e, before, f.text("env.yaml"), err, after)
				}
			}
		}
	}
}

func TestAnObjectIsEditedKeyByKey(t *testing.T) {
	f := newFixture(t)
	f.set("env.yaml", "# top\ndb:\n  # who\n  user: app\n  old: 1 # goes\n  password: old # rotated\nz: 1\n")
	f.OK(f.Write("env#db", `{"password":"new","user":"app","no":[1]}`))
	if got, want := f.text("env.yaml"), "# top\ndb:\n  # who\n  user: app\n  password: \"new\" # rotated\n  \"no\": [1]\nz: 1\n"; got != want {
		t.Fatalf("got %q, want %q", got, want)
	}
	f.OK(f.Write("env", `{"only":"this"}`))
	if got := f.text("env.yaml"); got != "# top\nonly: \"this\"\n" {
		t.Fatalf("got %q", got)
	}
}

func TestValuesKeepTheirTypeAndDigits(t *testing.T) {
	f := newFixture(t)
	f.set("env.yaml", "a: 0123\nb: 2027-01-01\nc: True\nd: ~\ne: 1.50\nf: yes\n")
	f.Holds("env", `{"a":"0123","b":"2027-01-01","c":true,"d":null,"e":1.50,"f":"yes"}`)
	for _, value := range []string{`"true"`, `"123"`, `9007199254740993`, `1e999`, "\"\u007f\u0085\ufeff\\u0000 # : 🔑\"", `{"z":{},"a":[]}`} {
		f.OK(f.Write("env#k", value))
		f.Holds("env#k", value)
	}
}

func TestAFileThatCannotBeEditedSafelyIsFoundOutFirst(t *testing.T) {
	bomb := "a0: &a0 [x, x, x, x, x, x, x, x]\n"
	for i := range 12 {
		bomb += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i+1, strings.Repeat(fmt.Sprintf("*a%d, ", i), 8))
	}
	f := newFixture(t)
	for text, want := range map[string]string{
		"k: &x hunter2\nz: *x\n": "anchor", "k: !vault hunter2\n": "tag", "k: *hunter2\n": "not valid YAML",
		"a: 1\nb: \"hunter2\n": "line 2", "k: 1\nk: 2\n": "repeated", "k: 1\n---\nk: 2\n": "more than one", "- k\n": "not a mapping",
		"k: caf\xe9\n": "UTF-8", "a: &a [*a]\n": "depth", bomb: "1 MiB", "? k\n": "plainly",
	} {
		f.set("env.yaml", text)
		location, err := f.Locate("env#k")
		f.OK(err)
		for _, err := range []error{location.Check(t.Context(), secret.Value{}), f.Write("env#k", `"new"`)} {
			if !fault.Is(err, fault.Invalid, fault.TooLarge) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") || f.text("env.yaml") != text {
				t.Errorf("%.40q: got %v, want a mention of %s", text, err, want)
			}
		}
	}
}

func FuzzEdit(f *testing.F) {
	for before := range layouts() {
		f.Add(before, `"new"`)
		f.Add(before, `{"a":{"b":[2]}}`)
	}
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, text, value string) {
		v, err := secret.ParseValue([]byte(value))
		if err != nil {
			return
		}
		f := inFolder(t, dir)
		f.set("env.yaml", text)
		before := neighbours(f.Connected)
		if err := f.Write("env#k", string(v.Reveal())); err != nil && f.text("env.yaml") != text {
			t.Fatalf("a write failed and changed the file: %v", err)
		}
		if after := neighbours(f.Connected); after != before {
			t.Fatalf("the other keys were %s, and are %s", before, after)
		}
	})
}

func neighbours(c storetest.Connected) (text string) {
	location, _ := c.Registry.Locate("tenant", []store.Connection{c.Connection}, store.URI{Scheme: "yaml", Path: "env"})
	held, _ := location.Read(c.T.Context())
	for name, value := range held.Fields() {
		if name != "k" {
			text += name + string(value.Reveal())
		}
	}
	return text
}
