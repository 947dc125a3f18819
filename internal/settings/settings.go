// Package settings handles configuration that has credentials inside it: how it
// is masked for reading back, and when a mask may stand for the stored credential.
package settings

import (
	"bytes"
	"encoding/json"
	"maps"
	"strings"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
)

// MaxBytes bounds one object, so that a secret's item stays small.
const MaxBytes = 32 << 10

// Object is a JSON object whose members keep their exact text. A field's name
// may reach into nested objects, as "admin.password" does. Its methods never
// change the receiver.
type Object map[string]json.RawMessage

// Parse reads a JSON object. No text at all is the empty object.
func Parse(text []byte) (Object, error) {
	if len(text) > MaxBytes {
		return nil, fault.TooLarge.Errorf("has %d bytes, and the limit is 32 KiB", len(text))
	}
	o := Object{}
	if len(text) > 0 && (json.Unmarshal(text, &o) != nil || o == nil) {
		return nil, fault.Invalid.Errorf("must be a JSON object")
	}
	return o, nil
}

// JSON returns compact text with the members sorted, so equal settings have equal text.
func (o Object) JSON() json.RawMessage {
	if o == nil {
		return json.RawMessage("{}")
	}
	return Encode(map[string]json.RawMessage(o))
}

// Decode fills a struct, and refuses a member that it has no field for.
func (o Object) Decode(into any) error { return secret.DecodeStrict(o.JSON(), into) }

// Text returns a field's string, or "" if it is missing or not a string.
func (o Object) Text(field string) string {
	var s string
	_ = json.Unmarshal(o.get(field), &s) // leaves s empty
	return s
}

// With returns a copy in which the field has this value.
func (o Object) With(field string, value any) Object {
	out := Object{}
	maps.Copy(out, o)
	if outer, rest, nested := strings.Cut(field, "."); nested {
		inner, _ := Parse(o[outer])
		field, value = outer, inner.With(rest, value)
	}
	out[field] = Encode(value)
	return out
}

// Without returns a copy that lacks these members.
func (o Object) Without(names ...string) Object {
	out := maps.Clone(o)
	for _, name := range names {
		delete(out, name)
	}
	return out
}

func (o Object) get(field string) json.RawMessage {
	outer, rest, nested := strings.Cut(field, ".")
	if !nested {
		return o[field]
	}
	inner, _ := Parse(o[outer])
	return inner.get(rest)
}

// Encode returns compact JSON in which raw members keep their text.
func Encode(v any) json.RawMessage {
	var b bytes.Buffer
	enc := json.NewEncoder(&b)
	enc.SetEscapeHTML(false)
	_ = enc.Encode(v) // callers pass strings, and JSON that has been parsed
	return bytes.TrimSuffix(b.Bytes(), []byte("\n"))
}

// Fields names the sensitive parts of one type of settings.
type Fields struct {
	Credentials []string
	// Addresses decide where the credentials are sent, and how safely.
	Addresses []string
}

// Mask returns the settings as they are read back.
func (f Fields) Mask(o Object) Object {
	for _, field := range f.Credentials {
		if text := string(o.get(field)); text != "" && text != "null" && text != `""` {
			o = o.With(field, secret.Mask)
		}
	}
	return o
}

// Unmask puts the stored credential in the place of each mask. It refuses if an
// address has changed: otherwise one who may edit the settings, and not read
// them, could have the credential sent to a server of their own.
func (f Fields) Unmask(o, stored Object) (Object, error) {
	for _, field := range f.Credentials {
		if o.Text(field) != secret.Mask {
			continue
		}
		if stored.get(field) == nil {
			return nil, fault.Invalid.Errorf("%s: there is no stored credential for the mask to keep; send the credential itself", field)
		}
		if address, moved := f.Moved(o, stored); moved {
			return nil, fault.Invalid.Errorf("%s: %s has changed, so send the credential itself and not the mask", field, address)
		}
		o = o.With(field, stored.get(field))
	}
	return o, nil
}

// Moved returns an address that differs between the two, if one does.
func (f Fields) Moved(o, stored Object) (address string, moved bool) {
	for _, field := range f.Addresses {
		if !bytes.Equal(Encode(o.get(field)), Encode(stored.get(field))) {
			return field, true
		}
	}
	return "", false
}

// OrNull has a zero value encoded as null.
func OrNull[T comparable](v T) *T {
	var zero T
	if v == zero {
		return nil
	}
	return &v
}
