package store

import (
	"bytes"
	"encoding/json"
	"iter"
	"reflect"
	"strings"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
)

// A document is handled as text and not as a secret.Value, because it may be
// larger than one, and its white space is not ours to drop.

const jsonSpace = " \t\r\n"

func isObject(text string) bool {
	return strings.HasPrefix(strings.TrimLeft(text, jsonSpace), "{") && secret.CheckJSON([]byte(text)) == nil
}

// value returns the document, or one key of it, or no value if that is missing.
func (d Document) value(field string) (secret.Value, error) {
	switch {
	case !d.Exists:
		return secret.Value{}, nil
	case field != "":
		return fieldOf(d.Text, field)
	case isObject(d.Text):
		return secret.ParseValue([]byte(d.Text))
	default:
		return secret.ParseValue(secret.StringValue(d.Text).Reveal())
	}
}

// checkShape refuses to treat as an object what is not one, as that would destroy it.
func (d Document) checkShape(field string) error {
	if field != "" && d.Exists && !isObject(d.Text) {
		return fault.Invalid.Errorf("what it holds is not a JSON object, so it has no fields: store an object there, or remove the #field")
	}
	return nil
}

// with returns the text of the document once it holds v.
func (d Document) with(field string, v secret.Value) string {
	switch {
	case field == "":
		return v.RevealText()
	case d.Exists:
		return withField(d.Text, field, v)
	default:
		return withField("{}", field, v)
	}
}

// fieldOf returns the last of a repeated key, as most JSON readers do.
func fieldOf(object, field string) (secret.Value, error) {
	var text string
	for m := range members(object) {
		if m.name == field {
			text = object[m.start:m.end]
		}
	}
	if text == "" {
		return secret.Value{}, nil
	}
	return secret.ParseValue([]byte(text))
}

// withField changes no byte outside the key's value. It replaces every repeat of
// the key, so that no reader finds the old credential.
func withField(object, field string, v secret.Value) string {
	var out []byte
	copied, end, comma := 0, strings.IndexByte(object, '{')+1, ""
	for m := range members(object) {
		if end, comma = m.end, ","; m.name == field {
			out = append(append(out, object[copied:m.start]...), v.Reveal()...)
			copied = m.end
		}
	}
	if copied > 0 {
		return string(out) + object[copied:]
	}
	return object[:end] + comma + string(secret.StringValue(field).Reveal()) + ":" + string(v.Reveal()) + object[end:]
}

// member is a key of an object, and where its value lies in the text.
type member struct {
	name       string
	start, end int
}

// members walks an object that is known to be valid JSON.
func members(object string) iter.Seq[member] {
	return func(yield func(member) bool) {
		dec := json.NewDecoder(strings.NewReader(object))
		_, _ = dec.Token() // the opening brace
		for dec.More() {
			key, _ := dec.Token()
			var raw json.RawMessage
			if dec.Decode(&raw) != nil {
				return
			}
			name, _ := key.(string)
			if end := int(dec.InputOffset()); !yield(member{name, end - len(raw), end}) {
				return
			}
		}
	}
}

// equivalent compares values without regard to key order or escapes.
func equivalent(a, b secret.Value) bool {
	decode := func(v secret.Value) (decoded any) {
		dec := json.NewDecoder(bytes.NewReader(v.Reveal()))
		dec.UseNumber()
		_ = dec.Decode(&decoded) // a Value is valid JSON
		return decoded
	}
	return reflect.DeepEqual(decode(a), decode(b))
}

// secrets returns what an error about this text must not quote.
func secrets(text string) []secret.Value {
	if text == "" {
		return nil
	}
	found := []secret.Value{secret.StringValue(text)}
	if !isObject(text) {
		return found
	}
	for m := range members(text) {
		// A short number or true would match in any sentence.
		if v, err := secret.ParseValue([]byte(text[m.start:m.end])); err == nil && v.Len() > len("false") {
			found = append(found, v)
		}
	}
	return found
}
