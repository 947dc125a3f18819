package secret

import (
	"encoding/json"
	"iter"
	"strings"

	"keyturn/internal/fault"
)

// Field returns one key of an object. Of a repeated key it returns the last,
// as most JSON readers do.
func (v Value) Field(name string) (Value, bool) {
	var found Value
	for key, field := range v.Fields() {
		if key == name {
			found = field
		}
	}
	return found, !found.IsZero()
}

// Fields yields an object's keys in order, and nothing for any other value.
func (v Value) Fields() iter.Seq2[string, Value] {
	return func(yield func(string, Value) bool) {
		if !v.IsObject() {
			return
		}
		for m := range members(*v.text) {
			if !yield(m.name, Value{new(m.text)}) {
				return
			}
		}
	}
}

// WithField returns the object with one key replaced, or added at the end. The
// other keys keep their exact text and order. No value counts as an empty object.
func (v Value) WithField(name string, field Value) (Value, error) {
	switch {
	case field.IsZero():
		return Value{}, fault.Invalid.Errorf("the key %.64q was given no value", name)
	case v.IsZero():
		v = Value{new("{}")}
	case !v.IsObject():
		return Value{}, fault.Invalid.Errorf("the value is not a JSON object, so it has no key %.64q: store an object, or name no field", name)
	}
	text := *v.text
	var out []byte
	copied := 0
	for m := range members(text) {
		// Every repeat is replaced, so that no reader finds the old credential.
		if m.name == name {
			out = append(out, text[copied:m.end-len(m.text)]+*field.text...)
			copied = m.end
		}
	}
	if copied > 0 {
		return ParseValue(append(out, text[copied:]...))
	}
	open := strings.TrimSuffix(text, "}")
	if open != "{" {
		open += ","
	}
	return ParseValue([]byte(open + quote(name) + ":" + *field.text + "}"))
}

// member is a key of an object, or an element of an array, which has no name.
type member struct {
	name, text string
	end        int // the offset just past text
}

// members walks an object or array that is known to be valid JSON.
func members(text string) iter.Seq[member] {
	return func(yield func(member) bool) {
		dec := json.NewDecoder(strings.NewReader(text))
		open, _ := dec.Token()
		for dec.More() {
			var name string
			if open == json.Delim('{') {
				key, _ := dec.Token()
				name, _ = key.(string)
			}
			var raw json.RawMessage
			if dec.Decode(&raw) != nil || !yield(member{name, string(raw), int(dec.InputOffset())}) {
				return
			}
		}
	}
}
