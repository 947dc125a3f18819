package template_test

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/secret/template"
)

func lookup(ref template.Ref) (secret.Value, error) {
	switch ref.Name {
	case "DB", "/shared/DB", "":
		return secret.ParseValue([]byte(`{"password":"p@ s/+~é\"","port":5432,"a":{"b":[1,true]}}`))
	case "TRAP":
		return secret.StringValue("${DB} $${"), nil
	case "BIG":
		return secret.StringValue(strings.Repeat("x", template.MaxOutput)), nil
	}
	return secret.Value{}, fault.Denied.Errorf("not yours")
}

func expand(text string) (string, error) {
	parsed, err := template.Parse(text)
	if err != nil {
		return "", err
	}
	v, err := parsed.Expand(lookup)
	return v.RevealText(), err
}

func TestReferencesAreFilledIn(t *testing.T) {
	for text, want := range map[string]string{
		"":                           "",
		"$ $$ {} $x }":               "$ $$ {} $x }",
		"${DB#password}":             `p@ s/+~é"`,
		"${DB#password|url}":         "p%40%20s%2F%2B~%C3%A9%22",
		"${#password|json}":          `"p@ s/+~é\""`,
		"${DB#port|json}":            "5432",
		"${DB#port|base64|url}":      "NTQzMg%3D%3D",
		"a${/shared/DB#a.b}b${DB#a}": `a[1,true]b{"b":[1,true]}`,
		"$${DB} $$${DB}${DB#port}":   "${DB} $${DB}5432",
		"$${${DB#port}}":             "${5432}",
		"${TRAP}":                    "${DB} $${",
		"${BIG}":                     strings.Repeat("x", template.MaxOutput),
	} {
		if got, err := expand(text); got != want || err != nil {
			t.Errorf("%s gives %.80q, %v; want %.80q", text, got, err, want)
		}
	}
}

func TestErrorsGiveAPositionAndNoText(t *testing.T) {
	for text, want := range map[string]struct {
		kind  fault.Kind
		words string
	}{
		"hunter2${hunter2":           {fault.Invalid, "line 1, column 8: ${ has no closing"},
		"é\n$${é${hunter2!}":         {fault.Invalid, "line 2, column 5: a reference needs a name"},
		"${DB}${}":                   {fault.Invalid, "column 6: a reference needs a name"},
		"${../hunter2}":              {fault.Invalid, "needs a name"},
		"${/#hunter2}":               {fault.Invalid, "needs a name"},
		"${DB#}":                     {fault.Invalid, "followed by a key"},
		"${DB#hunter2 ${DB}":         {fault.Invalid, "followed by a key"},
		"${DB|hunter2}":              {fault.Invalid, "unknown filter"},
		"${DB|url|url|url|url|url}":  {fault.Invalid, "up to 4 filters"},
		"hunter2\xff":                {fault.Invalid, "UTF-8"},
		"hunter2${DB#nope}":          {fault.NotFound, `column 8: ${DB#nope} asks for the key "nope"`},
		"${DB#port.x}":               {fault.NotFound, "not an object"},
		"${OTHER}":                   {fault.Denied, "not yours"},
		"${BIG}x":                    {fault.TooLarge, "64 KiB"},
		"${BIG|base64|base64|json}x": {fault.TooLarge, "64 KiB"},
	} {
		_, err := expand(text)
		if !fault.Is(err, want.kind) || !strings.Contains(err.Error(), want.words) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q fails with %v; want %v", text, err, want)
		}
	}
}

func TestAWholeReferenceKeepsItsType(t *testing.T) {
	for text, want := range map[string]string{"${DB#port}": "5432", "${DB#port|url}": `"5432"`, " ${DB}": "", "${DB} ": "", "${DB}${DB}": "", "$${DB}": ""} {
		parsed, _ := template.Parse(text)
		var got secret.Value
		if ref, whole := parsed.Whole(); whole {
			v, _ := lookup(ref)
			got, _ = ref.Apply(v)
		}
		if string(got.Reveal()) != want {
			t.Errorf("%q gives %s; want %s", text, got.Reveal(), want)
		}
	}
}

func TestNamesBecomePaths(t *testing.T) {
	parsed, _ := template.Parse("hunter2 ${DB#a.b|url} ${/shared/DB} ${sub/DB} ${#key} ${1/2/3/4/5/6/7/8/9}")
	var got []secret.Path
	for _, ref := range parsed.Refs() {
		path, _ := ref.Path("shop/prod")
		got = append(got, path)
	}
	if want := []secret.Path{"shop/prod/DB", "shared/DB", "shop/prod/sub/DB", "", ""}; !reflect.DeepEqual(got, want) {
		t.Errorf("the paths are %q; want %q", got, want)
	}
	if shown := fmt.Sprintf("%v %+v %#v", parsed, parsed, parsed); strings.Contains(shown, "hunter2") {
		t.Errorf("a template prints its text: %s", shown)
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"a${DB#a.b|url|json}b", "$$${", "${#password}\n${/shared/DB}", "${", "$${${TRAP}}"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if got, err := expand(template.Quote(text)); utf8.ValidString(text) && len(text) <= template.MaxOutput && (got != text || err != nil) {
			t.Fatalf("quoted, it gives %q, %v", got, err)
		}
		parsed, err := template.Parse(text)
		if err != nil {
			return
		}
		for _, ref := range parsed.Refs() {
			line := []rune(strings.Split(text, "\n")[ref.Line-1])
			if !strings.HasPrefix(string(line[ref.Column-1:]), ref.String()) {
				t.Fatalf("%s is not at line %d, column %d", ref, ref.Line, ref.Column)
			}
		}
		if v, _ := parsed.Expand(lookup); len(v.RevealText()) > template.MaxOutput {
			t.Fatal("the result is past the limit")
		}
	})
}
