// Package secret holds the domain types: paths, values, durations, schedules
// and policies. It does no I/O.
package secret

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"

	"keyturn/internal/fault"
)

// MaxValueBytes bounds a value's JSON text.
const MaxValueBytes = 64 << 10

const redacted = "[redacted]"

// Value is any JSON value, kept as its text so that no number, key order or
// string changes. It prints, logs and marshals as redacted: only the Reveal
// methods give it up. The zero Value is "no value".
type Value struct {
	// A pointer, so that fmt shows an address even where it reaches a Value
	// through an unexported field and cannot call Format.
	text *string
}

// ParseValue checks JSON text against the limits, and drops the white space
// between its tokens.
func ParseValue(text []byte) (Value, error) {
	if err := CheckJSON(text); err != nil {
		return Value{}, err
	}
	var compact bytes.Buffer
	if err := json.Compact(&compact, text); err != nil {
		return Value{}, fault.Invalid.Errorf("not valid JSON")
	}
	if compact.Len() > MaxValueBytes {
		return Value{}, fault.TooLarge.Errorf("the value has %d bytes, and the limit is 64 KiB", compact.Len())
	}
	return Value{new(compact.String())}, nil
}

// StringValue returns the JSON string that holds s.
func StringValue(s string) Value { return Value{new(quote(s))} }

// IsZero reports whether there is no value.
func (v Value) IsZero() bool { return v.text == nil }

// Len returns the size of the JSON text in bytes.
func (v Value) Len() int {
	if v.IsZero() {
		return 0
	}
	return len(*v.text)
}

// Equal reports whether both have the same JSON text.
func (v Value) Equal(other Value) bool {
	if v.IsZero() || other.IsZero() {
		return v.IsZero() == other.IsZero()
	}
	return *v.text == *other.text
}

// Reveal returns the JSON text, or nil if there is no value.
func (v Value) Reveal() json.RawMessage {
	if v.IsZero() {
		return nil
	}
	return json.RawMessage(*v.text)
}

// RevealText returns a string as it is, and any other value as JSON.
func (v Value) RevealText() string {
	if v.IsZero() {
		return ""
	}
	var s string
	if v.IsString() && json.Unmarshal(v.Reveal(), &s) == nil {
		return s
	}
	return *v.text
}

// IsString reports whether the value is a JSON string.
func (v Value) IsString() bool { return !v.IsZero() && (*v.text)[0] == '"' }

// IsObject reports whether the value is a JSON object.
func (v Value) IsObject() bool { return !v.IsZero() && (*v.text)[0] == '{' }

// Format implements [fmt.Formatter].
func (Value) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// LogValue implements [slog.LogValuer].
func (Value) LogValue() slog.Value { return slog.StringValue(redacted) }

// MarshalText redacts the value in JSON, YAML and the like.
func (Value) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// quote returns s as a JSON string, without the escapes meant for HTML.
func quote(s string) string {
	var b bytes.Buffer
	enc := json.NewEncoder(&b)
	enc.SetEscapeHTML(false)
	_ = enc.Encode(s) // a string always encodes
	return string(bytes.TrimSuffix(b.Bytes(), []byte("\n")))
}
