package watch

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
)

// ErrNotFound is in the error for a name that has no value.
var ErrNotFound = errors.New("no such secret")

const redacted = "[redacted]"

// Values is one reading of a watcher's secrets, and never changes. A secret's name is its path below
// the prefix. Values prints, logs and marshals as [redacted].
type Values struct {
	// A function, as fmt cannot look into one even where it cannot call Format.
	hidden func() *snapshot
}

type snapshot struct {
	current, previous map[string]json.RawMessage
	// versions is what to report, by path.
	versions map[string]int
	// answer is the API's, for the prefix.
	answer json.RawMessage
}

func (s *snapshot) values() Values { return Values{func() *snapshot { return s }} }

func (s *snapshot) equal(other *snapshot) bool {
	same := func(a, b json.RawMessage) bool { return bytes.Equal(a, b) }
	return s == other || other != nil && maps.Equal(s.versions, other.versions) &&
		maps.EqualFunc(s.current, other.current, same) && maps.EqualFunc(s.previous, other.previous, same)
}

func (v Values) snapshot() *snapshot {
	if v.hidden == nil {
		return &snapshot{}
	}
	return v.hidden()
}

// Names returns the secrets' names, sorted.
func (v Values) Names() []string { return slices.Sorted(maps.Keys(v.snapshot().current)) }

// Reveal returns a secret's value: a string as it is, and any other value as JSON.
func (v Values) Reveal(name string) (string, error) {
	var raw json.RawMessage
	if err := v.Decode(name, &raw); err != nil || raw[0] != '"' {
		return string(raw), err
	}
	var text string
	err := v.Decode(name, &text)
	return text, err
}

// Decode stores a secret's value in what into points to, as [json.Unmarshal] does.
// Its errors hold no part of the value.
func (v Values) Decode(name string, into any) error {
	raw, found := v.snapshot().current[name]
	if !found {
		return fmt.Errorf("%w: %s", ErrNotFound, name)
	}
	err := json.Unmarshal(bytes.Clone(raw), into)
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && mismatch.Struct != "" {
		return fmt.Errorf("the key %s of the secret %s does not fit a %s", mismatch.Field, name, mismatch.Type)
	} else if err != nil {
		return fmt.Errorf("the secret %s does not fit a %T", name, into)
	}
	return nil
}

// Previous returns the replaced values that are still in their grace period, as a program that checks
// signatures needs. It is empty without [Options.Previous].
func (v Values) Previous() Values { return (&snapshot{current: v.snapshot().previous}).values() }

// RevealJSON returns the API's whole answer for the prefix, as keyturn open prints it.
// It is nil for the result of Previous.
func (v Values) RevealJSON() []byte { return bytes.Clone(v.snapshot().answer) }

// Format implements [fmt.Formatter].
func (Values) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// MarshalText redacts the values in JSON and in structured logs.
func (Values) MarshalText() ([]byte, error) { return []byte(redacted), nil }
