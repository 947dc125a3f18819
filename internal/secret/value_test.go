package secret_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
)

func value(t *testing.T, text string) secret.Value {
	t.Helper()
	v, err := secret.ParseValue([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return v
}

func wantInvalid(t *testing.T, input any, err error, part string) {
	t.Helper()
	if !fault.Is(err, fault.Invalid) || !strings.Contains(err.Error(), part) {
		t.Errorf("%.80q: got %v, want an invalid error with %q", fmt.Sprint(input), err, part)
	}
}

func TestValueComesBackAsItWentIn(t *testing.T) {
	const text = `{"z":1.10,"a":12345678901234567890,"s":"<\u00e9> \/"}`
	if got := value(t, " \n"+text).Reveal(); string(got) != text {
		t.Errorf("got %s", got)
	}
	s := secret.StringValue("a\"<\n")
	if s.RevealText() != "a\"<\n" || !s.Equal(value(t, `"a\"<\n"`)) || s.Equal(secret.Value{}) {
		t.Errorf("the string became %s", s.Reveal())
	}
}

func TestValueIsRedactedWhereverItIsPrinted(t *testing.T) {
	v := secret.StringValue("hunter2")
	holder := struct{ Shown, hidden secret.Value }{v, v}
	var out bytes.Buffer
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%d"} {
		fmt.Fprintf(&out, verb+verb, v, holder)
	}
	slog.New(slog.NewJSONHandler(&out, nil)).Info("x", "v", v, "holder", holder)
	slog.New(slog.NewTextHandler(&out, nil)).Info("x", "v", v, "holder", holder)
	if strings.Contains(out.String(), "hunter2") || !strings.Contains(out.String(), "[redacted]") {
		t.Errorf("printed %s", &out)
	}
}

func TestValueLimits(t *testing.T) {
	nested := func(n int) string { return strings.Repeat("[", n) + strings.Repeat("]", n) }
	sized := func(n int) string { return `"` + strings.Repeat("[", n-2) + `"` }
	value(t, nested(secret.MaxDepth))
	value(t, sized(secret.MaxValueBytes))
	if _, err := secret.ParseValue([]byte(sized(secret.MaxValueBytes + 1))); !fault.Is(err, fault.TooLarge) {
		t.Errorf("one byte too many: %v", err)
	}
	for text, want := range map[string]string{
		nested(65): "depth limit", "\"\xff\"": "UTF-8", "": "not valid JSON", "1 2": "column 3", "{\n\"a\": x}": "line 2, column 6",
	} {
		_, err := secret.ParseValue([]byte(text))
		wantInvalid(t, text, err, want)
	}
}

func TestWithFieldKeepsTheOtherKeysExactly(t *testing.T) {
	for before, want := range map[string]string{
		`{}`:                               `{"k":"new"}`,
		`{"\u007a":1.0,"k":[1],"a":"\/<"}`: `{"\u007a":1.0,"k":"new","a":"\/<"}`,
		`{"n":{"k":1e3}}`:                  `{"n":{"k":1e3},"k":"new"}`,
		`{"k":1,"b":2,"\u006b":null}`:      `{"k":"new","b":2,"\u006b":"new"}`,
	} {
		got, err := value(t, before).WithField("k", secret.StringValue("new"))
		if err != nil || string(got.Reveal()) != want {
			t.Errorf("%s: got %s, %v", before, got.Reveal(), err)
		}
	}
}

func TestWithFieldChecksTypeAndLimits(t *testing.T) {
	var none secret.Value
	if got, err := none.WithField("k", value(t, "1")); err != nil || string(got.Reveal()) != `{"k":1}` {
		t.Errorf("from no value: %s, %v", got.Reveal(), err)
	}
	_, err := value(t, "[]").WithField("k", value(t, "1"))
	wantInvalid(t, "array", err, "not a JSON object")
	_, err = none.WithField("k", none)
	wantInvalid(t, "no field", err, "no value")
	_, err = none.WithField("k", value(t, strings.Repeat("[", 64)+strings.Repeat("]", 64)))
	wantInvalid(t, "deep", err, "depth limit")
	if _, err = none.WithField("k", secret.StringValue(strings.Repeat("x", 65530))); !fault.Is(err, fault.TooLarge) {
		t.Errorf("large: %v", err)
	}
}

func TestFieldsComeInOrder(t *testing.T) {
	v := value(t, `{"z":1.0,"a":{"b":null}}`)
	var got []string
	for name, field := range v.Fields() {
		got = append(got, name, field.RevealText())
	}
	if strings.Join(got, " ") != `z 1.0 a {"b":null}` {
		t.Errorf("got %q", got)
	}
	for _, without := range []secret.Value{v, value(t, `["b"]`), {}} {
		if _, ok := without.Field("b"); ok {
			t.Errorf("found b in %s", without.Reveal())
		}
	}
}

func FuzzValue(f *testing.F) {
	for _, seed := range []string{`{"a":1,"a":[2]}`, `{ "b" : "\ud800" }`, `"x"`, `{"a`} {
		f.Add([]byte(seed), "a")
	}
	f.Fuzz(func(t *testing.T, text []byte, name string) {
		v, err := secret.ParseValue(text)
		if err != nil {
			return
		}
		if !json.Valid(text) {
			t.Fatalf("accepted %q", text)
		}
		name, field := strings.ToValidUTF8(name, ""), secret.StringValue("new")
		if v, err = v.WithField(name, field); err != nil {
			return
		}
		if got, _ := v.Field(name); !got.Equal(field) {
			t.Fatalf("%q is not set in %s", name, v.Reveal())
		}
	})
}
