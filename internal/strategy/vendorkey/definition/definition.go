// Package definition is the language in which a vendor's keys are described: the
// few HTTP calls that create, list, verify and revoke one. It reads and checks
// definitions, holds the built-in ones, and does no I/O. Package vendorkey runs them.
package definition

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"keyturn/internal/secret"
)

// The names that Keyturn gives values to, beside a definition's inputs.
const (
	// KeyName is unique to a rotation, and the same on each retry.
	KeyName = "key_name"
	// Password is generated, for a vendor that is told the secret and does not make it.
	Password = "password"
	// ExpiresAt is the end of the key's lifetime as an RFC 3339 time, and ExpiresOn as a date.
	ExpiresAt = "expires_at"
	ExpiresOn = "expires_on"
	Handle    = "handle"
	Value     = "value"
)

// Definition describes one kind of key at one vendor. Its texts are templates.
type Definition struct {
	Title  string `json:"title" doc:"What the keys are, such as Example API keys."`
	Help   string `json:"help,omitempty" doc:"What a user should know before using it."`
	Rights string `json:"rights,omitempty" doc:"The least rights that the admin credential needs."`
	Tested string `json:"tested,omitempty" enum:"real,spec" doc:"Whether it has run against a real server, or was only held to a document."`
	Source string `json:"source,omitempty" doc:"The document that it was written from."`

	Address string            `json:"address,omitempty" doc:"The API's base URL. Without one, each user gives their own."`
	Inputs  Inputs            `json:"inputs,omitempty" doc:"What the user supplies, by name."`
	Headers map[string]string `json:"headers,omitempty" doc:"Sent with every call. Those that hold a secret input are not sent with verify."`
	Login   *Login            `json:"login,omitempty" doc:"How every call but verify logs in, if a header is not enough."`

	MaxKeys  int    `json:"max_keys,omitempty" doc:"2, if the vendor allows no more. A rotation then waits until the previous key is revoked."`
	Lifetime string `json:"lifetime,omitempty" doc:"How long a key lasts, such as 365d, if the vendor demands an expiry. It sets expires_at and expires_on."`

	Create Step  `json:"create" doc:"Makes a key."`
	List   *List `json:"list,omitempty" doc:"Lists the keys that still work."`
	Verify *Call `json:"verify,omitempty" doc:"Uses the new key, and changes nothing."`
	Revoke Step  `json:"revoke" doc:"Ends the key with a handle."`
}

// Input is one thing that the user supplies.
type Input struct {
	Name    string          `json:"-"`
	Help    string          `json:"help,omitempty"`
	Secret  bool            `json:"secret,omitempty" doc:"It is sealed, or read from another secret."`
	Type    string          `json:"type,omitempty" enum:"string,integer,number,boolean,list,array,object" doc:"Any JSON value by default."`
	Default json.RawMessage `json:"default,omitempty" doc:"Without one the input is required. With null, it is left out of a body."`
}

// Inputs are in the order in which they are written.
type Inputs []Input

// UnmarshalJSON implements [json.Unmarshaler].
func (inputs *Inputs) UnmarshalJSON(text []byte) error {
	var byName map[string]Input
	if err := secret.DecodeStrict(text, &byName); err != nil {
		return err
	}
	written, err := secret.ParseValue(text)
	for name := range written.Fields() {
		input := byName[name]
		input.Name = name
		*inputs = append(*inputs, input)
	}
	return err
}

// Named returns the input with this name, or nil.
func (inputs Inputs) Named(name string) *Input {
	if i := slices.IndexFunc(inputs, func(input Input) bool { return input.Name == name }); i >= 0 {
		return &inputs[i]
	}
	return nil
}

// Login is one of the ways to log in that take more than a header.
type Login struct {
	Basic  *BasicLogin  `json:"basic,omitempty" doc:"HTTP's basic login."`
	OAuth2 *OAuth2Login `json:"oauth2,omitempty" doc:"OAuth 2's client credentials grant."`
	Google *GoogleLogin `json:"google,omitempty" doc:"The JWT grant, with a Google service account's key file."`
}

// BasicLogin is a name and a password.
type BasicLogin struct {
	Username string `json:"username"`
	Password string `json:"password"`
}

// OAuth2Login gets a bearer token for a client.
type OAuth2Login struct {
	URL          string `json:"url" doc:"The token endpoint: a path at the address, or a URL whose host is written out."`
	ClientID     string `json:"client_id"`
	ClientSecret string `json:"client_secret"`
	Scope        string `json:"scope,omitempty"`
	InHeader     bool   `json:"in_header,omitempty" doc:"Send the client's id and secret as a basic login, and not in the form."`
}

// GoogleLogin gets a bearer token for a service account.
type GoogleLogin struct {
	URL   string `json:"url" doc:"The token endpoint. The one in the key file is not used."`
	Key   string `json:"key"`
	Scope string `json:"scope"`
}

// Call is one HTTP request, and what to take from its answer.
type Call struct {
	Method  string            `json:"method,omitempty" doc:"GET by default."`
	Path    string            `json:"path,omitempty" doc:"It follows the address, and may have a query."`
	Headers map[string]string `json:"headers,omitempty" doc:"They replace the definition's headers of the same name."`
	Body    json.RawMessage   `json:"body,omitempty" doc:"Sent as JSON. A string that is one whole reference takes the type of its value."`
	Form    map[string]string `json:"form,omitempty" doc:"Sent as a form, in place of a body."`
	Login   *Login            `json:"login,omitempty" doc:"In place of the definition's."`
	OKIf    string            `json:"ok_if,omitempty" doc:"A selector. A 4xx answer in which it finds something is a success."`
	FailsIf string            `json:"fails_if,omitempty" doc:"A selector. A 2xx answer in which it finds something is a refusal."`

	Value  json.RawMessage `json:"value,omitempty" doc:"In create: a selector for the key, or a map of them for an object. A template may stand for a selector."`
	Decode string          `json:"decode,omitempty" enum:"base64" doc:"In create: the key is this encoding of the value."`
	Handle string          `json:"handle,omitempty" doc:"In create and list: a selector for the vendor's id of the key."`
}

// Step is one call, or several in order.
type Step []Call

// UnmarshalJSON implements [json.Unmarshaler].
func (s *Step) UnmarshalJSON(text []byte) error {
	if text[0] == '[' {
		return secret.DecodeStrict(text, (*[]Call)(s))
	}
	*s = make(Step, 1)
	return secret.DecodeStrict(text, &(*s)[0])
}

// Field returns what an error calls one of the step's calls.
func (s Step) Field(step string, i int) string {
	if len(s) == 1 {
		return step
	}
	return fmt.Sprintf("%s[%d]", step, i)
}

// NextInLink is the Next of a list that follows the Link header.
const NextInLink = "link"

// List is the call that lists keys. Handle, Name and LastUsed select within an item.
type List struct {
	Call
	Items       string          `json:"items" doc:"A selector for the array of keys, or for each key."`
	Name        string          `json:"name,omitempty" doc:"A selector for the name that create gave the key."`
	LastUsed    string          `json:"last_used,omitempty" doc:"A selector for the time of its last use."`
	LastUsedLag secret.Duration `json:"last_used_lag,omitempty" doc:"How long after a use the key counts as in use: 15m by default. It must cover the vendor's delay."`
	Each        *Call           `json:"each,omitempty" doc:"A call for each handle, in whose answer name and last_used select."`
	EmptyIf404  bool            `json:"empty_if_404,omitempty" doc:"The vendor answers 404 when there is no key."`

	Next        string `json:"next,omitempty" doc:"A selector for the next page's URL or cursor, or link for the Link header."`
	CursorParam string `json:"cursor_param,omitempty" doc:"The query parameter that takes next, if that is a cursor."`
	PageParam   string `json:"page_param,omitempty" doc:"The query parameter that counts pages. The path gives its first value."`
}

// IsSelector tells a selector from a template, where either may stand.
func IsSelector(text string) bool {
	return strings.HasPrefix(text, "$") && !strings.HasPrefix(text, "${")
}

// FindsByName reports whether a key can be found after the answer to its creation was lost.
func (d *Definition) FindsByName() bool {
	return d.List != nil && d.List.Name != "" && slices.Contains(d.namesIn("create"), KeyName)
}

// MakesPassword reports whether Keyturn generates the secret.
func (d *Definition) MakesPassword() bool {
	return d.Inputs.Named(Password) == nil && slices.Contains(d.namesIn("create"), Password)
}

// VerifiesByHandle reports whether a key can be tried only if its handle is known.
func (d *Definition) VerifiesByHandle() bool { return slices.Contains(d.namesIn("verify"), Handle) }

// ValueKeys returns the keys of the value, or nil if it is the key alone.
func (d *Definition) ValueKeys() (keys []string) {
	for _, call := range d.Create {
		selectors, _ := secret.ParseValue(call.Value)
		for key := range selectors.Fields() {
			keys = append(keys, key)
		}
	}
	return keys
}

// Places returns the inputs that say where a key is, and so must be the same to revoke it.
func (d *Definition) Places() (names []string) {
	used := d.namesIn("headers", "login", "list", "revoke")
	for _, input := range d.Inputs {
		if !input.Secret && slices.Contains(used, input.Name) {
			names = append(names, input.Name)
		}
	}
	return names
}

// Warnings says which of Keyturn's promises the definition cannot keep.
func (d *Definition) Warnings() (warnings []string) {
	if d.Verify == nil {
		warnings = append(warnings, "this vendor's definition has no verify, so a new key becomes current without being tried")
	}
	if !d.FindsByName() {
		warnings = append(warnings, "this vendor's definition cannot list keys by name, so a key whose reply is lost cannot be found: "+
			"it is recorded as an abandoned credential, for you to revoke")
	}
	return warnings
}
