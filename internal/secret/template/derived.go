package template

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
)

// The limits of one secret's derived keys.
const (
	maxDerivedKeys  = 32
	maxDerivedBytes = 8 << 10
)

// Derived has, for each key that is added to an object, the template that makes it from the object's own keys.
type Derived map[string]string

// Keys returns the keys in the order in which they are added.
func (d Derived) Keys() []string { return slices.Sorted(maps.Keys(d)) }

// Validate refuses what could not work for any value. Its errors begin with the field's name.
func (d Derived) Validate() error {
	size := 0
	for key, text := range d {
		size += len(key) + len(text)
	}
	if len(d) > maxDerivedKeys || size > maxDerivedBytes {
		return fault.TooLarge.Errorf("derived: the limit is %d keys, of 8 KiB in all", maxDerivedKeys)
	}
	for _, key := range d.Keys() {
		if key == "" || len(key) > 256 || strings.ContainsFunc(key, unicode.IsControl) {
			return fault.Invalid.Errorf("derived: a key has 1 to 256 bytes, and no control character")
		}
		if _, err := d.parse(key); err != nil {
			return fmt.Errorf("derived.%s: %w", key, err)
		}
	}
	return nil
}

func (d Derived) parse(key string) (Template, error) {
	t, err := Parse(d[key])
	for _, ref := range t.refs {
		if ref.Name != "" {
			return t, ref.errorf(fault.Invalid, "only a template names other secrets; write ${#KEY} for a key of this value")
		}
		if _, derived := d[ref.Keys[0]]; derived {
			return t, ref.errorf(fault.Invalid, "the key %.64q is derived itself; name one of the value's own keys", ref.Keys[0])
		}
	}
	return t, err
}

// AddTo returns an object with the derived keys at its end, in the place of any that it had.
// No value stays no value. The errors are [fault.Invalid] or [fault.TooLarge].
func (d Derived) AddTo(v secret.Value) (secret.Value, error) {
	if len(d) == 0 || v.IsZero() {
		return v, nil
	}
	if !v.IsObject() {
		return v, fault.Invalid.Errorf("derived: keys can be added only to a value that is a JSON object")
	}
	own := v.Without(d.Keys()...)
	whole := own
	for _, key := range d.Keys() {
		var field secret.Value
		t, err := d.parse(key)
		if err == nil {
			field, err = t.Expand(func(Ref) (secret.Value, error) { return own, nil })
		}
		if err == nil {
			whole, err = whole.WithField(key, field)
		}
		if fault.Is(err, fault.TooLarge) {
			return v, fmt.Errorf("derived.%s: %w", key, err)
		} else if err != nil {
			return v, fault.Invalid.Errorf("derived.%s: %w", key, err)
		}
	}
	return whole, nil
}
