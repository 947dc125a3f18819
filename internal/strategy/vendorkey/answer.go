package vendorkey

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"unicode/utf8"

	"github.com/theory/jsonpath"

	"keyturn/internal/egress"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/adapter"
	"keyturn/internal/strategy/vendorkey/definition"
)

// answer is a vendor's reply. No error quotes its body, which may hold a key that Keyturn does not know.
type answer struct {
	status int
	reply  egress.Reply
	// document is nil if the body is not JSON.
	document any
}

func newAnswer(reply egress.Reply) answer {
	a := answer{status: reply.Status, reply: reply}
	decoder := json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(reply.Body, []byte("\uFEFF"))))
	decoder.UseNumber() // an id may be too large for a float
	if decoder.Decode(&a.document) != nil {
		a.document = nil
	}
	return a
}

// pick returns what a selector finds, less any null. The selector has been checked, or is "".
func pick(selector string, document any) []any {
	path, err := jsonpath.Parse(selector)
	if err != nil {
		return nil
	}
	return slices.DeleteFunc(path.Select(document), func(node any) bool { return node == nil })
}

// textAt returns the one string or number that a selector finds, or "".
func textAt(selector string, document any) string {
	if found := pick(selector, document); len(found) == 1 {
		switch node := found[0].(type) {
		case string:
			return node
		case json.Number:
			return node.String()
		}
	}
	return ""
}

// judge classifies an answer. A vendor that fails with 5xx may have done the work all the same.
func (s *session) judge(c *definition.Call, a answer) error {
	kind := kindOf(a.status)
	switch {
	case a.status/100 == 2 && len(pick(c.FailsIf, a.document)) > 0:
		return fault.Refused.Errorf("the vendor answered %d, with what fails_if (%s) looks for%s", a.status, c.FailsIf, s.complaint(a))
	case a.status/100 == 2, kind == fault.Refused && len(pick(c.OKIf, a.document)) > 0:
		return nil
	}
	err := kind.Errorf("the vendor answered %d %s%s", a.status, http.StatusText(a.status), s.complaint(a))
	return fault.WithRetryAfter(err, egress.RetryAfter(a.reply.Header))
}

func kindOf(status int) fault.Kind {
	switch {
	case status == http.StatusTooManyRequests:
		return fault.Throttled
	case status/100 == 4 && status != http.StatusRequestTimeout:
		return fault.Refused
	}
	return fault.Unknown
}

// messages are the places in which vendors say what went wrong.
var messages = []string{
	"$.error.message", "$.error.reason", "$.errors[0].message", "$.errors[0].detail", "$.errors[0]",
	"$.error_description", "$.errorSummary", "$.reason", "$.message", "$.error",
}

// complaint returns ": " and the vendor's own words, without anything that is or looks like a key.
func (s *session) complaint(a answer) string {
	known := maps.Clone(s.values)
	maps.DeleteFunc(known, func(name string, _ secret.Value) bool {
		input := s.Inputs.Named(name)
		return input != nil && !input.Secret || name == definition.KeyName || name == definition.Handle
	})
	for _, bearer := range s.bearers {
		known[bearer] = secret.StringValue(bearer)
	}
	for _, selector := range messages {
		if text := textAt(selector, a.document); text != "" {
			said := egress.Reply{Body: settings.Encode(map[string]string{"message": text})}
			return adapter.Complaint(said, s.request, slices.Collect(maps.Values(known))...)
		}
	}
	return ""
}

// create makes the calls that make a key. With an error, it still returns the handle if it has learnt one.
func (s *session) create(ctx context.Context) (made strategy.Credential, err error) {
	for i := range s.Create {
		name, c := s.Create.Field("create", i), &s.Create[i]
		a, err := s.call(ctx, name, c)
		if s.accepted = s.accepted || err == nil; err != nil {
			return made, err
		}
		if c.Handle != "" {
			handle, err := s.takeFrom(c.Handle, a)
			if err == nil && (handle.IsObject() || handle.Len() > strategy.MaxHandleBytes) {
				err = fmt.Errorf("%s must find a string or a number, of up to %d bytes", c.Handle, strategy.MaxHandleBytes)
			}
			if err != nil {
				return made, fmt.Errorf("%s: handle: %w", name, err)
			}
			made.Handle = handle.RevealText()
			s.set(definition.Handle, made.Handle)
		}
		if c.Value != nil {
			value, err := s.valueIn(c, a)
			if err != nil {
				return made, fmt.Errorf("%s: value: %w", name, err)
			}
			made.Value = into(made.Value, value)
			s.values[definition.Value] = made.Value
		}
	}
	return made, nil
}

func (s *session) valueIn(c *definition.Call, a answer) (value secret.Value, err error) {
	selectors, err := secret.ParseValue(c.Value)
	if selectors.IsString() {
		if value, err = s.takeFrom(selectors.RevealText(), a); err != nil || c.Decode == "" {
			return value, err
		}
		decoded, err := base64.StdEncoding.DecodeString(value.RevealText())
		if err != nil || !utf8.Valid(decoded) {
			return secret.Value{}, errors.New("it is not text in base64")
		}
		return secret.StringValue(string(decoded)), nil
	}
	for key, selector := range selectors.Fields() {
		field, err := s.takeFrom(selector.RevealText(), a)
		if err == nil {
			value, err = value.WithField(key, field)
		}
		if err != nil {
			return secret.Value{}, fmt.Errorf("%s: %w", key, err)
		}
	}
	return value, err
}

// takeFrom returns the one thing that a selector finds in an answer, or a template's value.
func (s *session) takeFrom(selector string, a answer) (secret.Value, error) {
	if !definition.IsSelector(selector) {
		return s.fill(selector)
	}
	switch found := pick(selector, a.document); {
	case a.document == nil:
		return secret.Value{}, fmt.Errorf("%s finds nothing, as the answer is not JSON", selector)
	case len(found) > 1:
		return secret.Value{}, fmt.Errorf("%s finds %d things in the answer, and must find one", selector, len(found))
	case len(found) == 0 || found[0] == "":
		return secret.Value{}, fmt.Errorf("%s finds nothing in the answer", selector)
	default:
		return secret.ParseValue(settings.Encode(found[0]))
	}
}
