package template

import (
	"encoding/base64"
	"maps"
	"net/url"
	"strings"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
)

// MaxOutput bounds, in bytes, the text that a template gives.
const MaxOutput = 64 << 10

// Lookup returns the whole value that a reference's name stands for. The keys and
// filters are applied afterwards. Its error is passed on as it is.
type Lookup func(Ref) (secret.Value, error)

// Expand returns the text as a string value. A string is inserted as it is, any other
// value as JSON, and nothing that is inserted is expanded again. Each name is looked up once.
// A missing key is [fault.NotFound], and text past [MaxOutput] is [fault.TooLarge].
func (t Template) Expand(lookup Lookup) (secret.Value, error) {
	var out strings.Builder
	named := map[string]*node{}
	for i, plain := range t.plain {
		out.WriteString(plain.RevealText())
		if i < len(t.refs) {
			ref := t.refs[i]
			if named[ref.Name] == nil {
				whole, err := lookup(ref)
				if err != nil {
					return secret.Value{}, err
				}
				named[ref.Name] = &node{value: whole}
			}
			v, err := ref.apply(named[ref.Name])
			if err != nil {
				return secret.Value{}, err
			}
			out.WriteString(v.RevealText())
		}
		if out.Len() > MaxOutput {
			return secret.Value{}, fault.TooLarge.Errorf("the result is longer than the limit of 64 KiB")
		}
	}
	return secret.StringValue(out.String()), nil
}

// Apply takes the reference's keys from a whole value, and runs its filters.
// Without a filter the result keeps its JSON type.
func (r Ref) Apply(whole secret.Value) (secret.Value, error) { return r.apply(&node{value: whole}) }

func (r Ref) apply(n *node) (secret.Value, error) {
	if n.value.IsZero() {
		return secret.Value{}, r.errorf(fault.NotFound, "%.200s has no value", r)
	}
	for _, key := range r.Keys {
		if !n.value.IsObject() {
			return secret.Value{}, r.errorf(fault.NotFound, "%.200s asks for the key %.64q of a value that is not an object", r, key)
		}
		if n = n.field(key); n.value.IsZero() {
			return secret.Value{}, r.errorf(fault.NotFound, "%.200s asks for the key %.64q, which the value does not have", r, key)
		}
	}
	v := n.value
	for _, name := range r.Filters {
		text := filter(name)(v)
		if len(text) > MaxOutput {
			return secret.Value{}, r.errorf(fault.TooLarge, "the result is longer than the limit of 64 KiB")
		}
		v = secret.StringValue(text)
	}
	return v, nil
}

// node is a value whose keys are read once, however many references ask for them.
type node struct {
	value  secret.Value
	fields map[string]secret.Value
	opened map[string]*node
}

func (n *node) field(key string) *node {
	if n.fields == nil {
		n.fields, n.opened = maps.Collect(n.value.Fields()), map[string]*node{}
	}
	if n.opened[key] == nil {
		n.opened[key] = &node{value: n.fields[key]}
	}
	return n.opened[key]
}

// filter returns nil for a name that is no filter's.
func filter(name string) func(secret.Value) string {
	switch name {
	case "url":
		// QueryEscape spares exactly A-Z a-z 0-9 - . _ ~, and writes a space as +.
		return func(v secret.Value) string { return strings.ReplaceAll(url.QueryEscape(v.RevealText()), "+", "%20") }
	case "json":
		return func(v secret.Value) string { return string(v.Reveal()) }
	case "base64":
		return func(v secret.Value) string { return base64.StdEncoding.EncodeToString([]byte(v.RevealText())) }
	}
	return nil
}
