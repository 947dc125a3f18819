package definition

import (
	"encoding/json"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/theory/jsonpath"
	"golang.org/x/net/http/httpguts"

	"keyturn/internal/secret"
	"keyturn/internal/secret/template"
)

const maxCalls = 5

var inputName = regexp.MustCompile(`^[a-z][a-z0-9_]{0,63}$`)

// checker gathers all that is wrong with a definition.
type checker struct {
	*Definition
	problems Problems
}

func (c *checker) need(ok bool, field, format string, args ...any) {
	if !ok {
		c.problems = append(c.problems, Problem{Field: field, Message: fmt.Sprintf(format, args...)})
	}
}

func (d *Definition) check() Problems {
	c := &checker{Definition: d}
	c.need(d.MaxKeys == 0 || d.MaxKeys == 2, "max_keys", "must be 2, or left out")
	c.need(slices.Contains([]string{"", "real", "spec"}, d.Tested), "tested", "must be real or spec")
	c.need(d.Address == "" || HasFixedHost(d.Address) && !strings.Contains(d.Address, "${"), "address",
		"must be a URL such as https://api.example.com, with no reference in it; leave it out for users to give their own")
	c.inputs()
	c.headers("headers", d.Headers)
	c.templates(append(d.textsOf("headers"), text{"lifetime", d.Lifetime}))
	c.login("login", d.Login)
	c.templates(d.textsOf("login"))
	c.create()
	c.list()
	c.verify()
	c.need(len(d.Revoke) > 0 && len(d.Revoke) <= maxCalls, "revoke", "is required, and may have up to %d calls", maxCalls)
	for i := range d.Revoke {
		c.call(d.Revoke.Field("revoke", i), &d.Revoke[i], Handle)
		c.takesNothing(d.Revoke.Field("revoke", i), &d.Revoke[i])
		c.need(slices.ContainsFunc(d.Revoke[i].texts(""), func(t text) bool { return slices.Contains(t.names(), Handle) }),
			d.Revoke.Field("revoke", i), "must use ${handle}, or it could end another key")
	}
	return c.problems
}

// HasFixedHost reports whether a URL has a scheme, and a host that no input can change.
func HasFixedHost(address string) bool {
	scheme, rest, _ := strings.Cut(address, "://")
	host, _, _ := strings.Cut(rest, "/")
	u, err := url.Parse(scheme + "://" + host)
	return err == nil && (scheme == "https" || scheme == "http") && u.Host == host && host != "" && !strings.Contains(host, "$")
}

func (c *checker) inputs() {
	for _, input := range c.Inputs {
		at := "inputs." + input.Name
		c.need(inputName.MatchString(input.Name), at, "a name is made of a-z, 0-9 and _")
		c.need(!slices.Contains([]string{KeyName, ExpiresAt, ExpiresOn, Handle, Value}, input.Name), at, "Keyturn has its own use for this name; choose another")
		c.need(input.Type == "" || typeNames[input.Type] != "", at+".type", "must be string, integer, number, boolean, list or object")
		c.need(!input.Secret || input.Default == nil, at+".default", "a secret input cannot have one, as a definition is not sealed")
		c.need(input.Default == nil || string(input.Default) == "null" || input.Takes(input.Default), at+".default", "must be %s", input.Wanted())
	}
}

func (c *checker) create() {
	c.need(len(c.Create) > 0 && len(c.Create) <= maxCalls, "create", "is required, and may have up to %d calls", maxCalls)
	known := []string{KeyName, Password}
	if c.Lifetime != "" {
		known = append(known, ExpiresAt, ExpiresOn)
	}
	for i, call := range c.Create {
		at := c.Create.Field("create", i)
		c.call(at, &call, known...)
		c.need(call.Decode == "" || call.Decode == "base64", at+".decode", "must be base64")
		if call.Handle != "" {
			c.selectorOrTemplate(text{at + ".handle", call.Handle}, []string{KeyName})
			known = append(known, Handle)
		}
		if call.Value != nil {
			c.value(at+".value", call.Value, known)
			isText := func(call Call) bool { return call.Value != nil && call.Value[0] != '{' }
			c.need(!slices.Contains(known, Value) || !slices.ContainsFunc(c.Create, isText), at+".value", "only one call may give the value, unless each gives a map")
			known = append(known, Value)
		}
	}
	c.need(len(c.Create) == 0 || slices.Contains(known, Value), "create.value", "is required: a selector for the new key, such as $.secret")
	c.need(len(c.Create) == 0 || slices.Contains(known, Handle), "create.handle", "is required: a selector for the key's id, such as $.id")
	c.need(!c.MakesPassword() || slices.Contains(c.namesIn("create"), KeyName), "create",
		"it uses ${password} and no ${key_name}, and so would overwrite the password in use; make a new login each time")
}

func (c *checker) value(at string, raw json.RawMessage, known []string) {
	v, _ := secret.ParseValue(raw)
	fits := v.IsString() || v.IsObject() && v.Len() > len("{}")
	for _, field := range v.Fields() {
		fits = fits && field.IsString()
	}
	c.need(fits, at, "must be a selector, or a map of them")
	for _, t := range jsonTexts(at, raw) {
		c.selectorOrTemplate(t, known)
		c.need(!c.UsesSecret(t.source), t.field, "must not use a secret input, which every reader of the key would get")
	}
}

func (c *checker) selectorOrTemplate(t text, known []string) {
	if IsSelector(t.source) {
		c.selector(t.field, t.source)
		return
	}
	c.templates([]text{t}, known...)
	c.need(strings.Contains(t.source, "${"), t.field, "must be a selector such as $.id, or a template such as ${key_name}")
}

func (c *checker) list() {
	l := c.List
	if l == nil {
		return
	}
	c.call("list", &l.Call)
	c.need(l.Value == nil && l.Decode == "", "list.value", "only create gives a value")
	c.need(l.Items != "", "list.items", "is required: a selector for the keys, such as $.keys")
	c.need(l.Handle != "", "list.handle", "is required: a selector for the id within one key, such as $.id")
	for _, s := range []text{{"items", l.Items}, {"handle", l.Handle}, {"name", l.Name}, {"last_used", l.LastUsed}} {
		c.selector("list."+s.field, s.source)
	}
	if l.Next != NextInLink {
		c.selector("list.next", l.Next)
	}
	c.need(l.CursorParam == "" || IsSelector(l.Next), "list.cursor_param", "needs next, a selector for the cursor")
	c.need(l.PageParam == "" || l.Next == "", "list.page_param", "does not go with next")
	c.need(l.PageParam == "" || !strings.Contains(l.Items, "?"), "list.page_param",
		"does not go with a filter in items, as a page with no match would pass for the last; filter in the path's query")
	c.need(l.PageParam == "" || regexp.MustCompile(`[?&]`+regexp.QuoteMeta(l.PageParam)+`=\d`).MatchString(l.Path), "list.page_param",
		"the path must give the first page, as in ?%s=1", l.PageParam)
	if l.Each != nil {
		c.call("list.each", l.Each, Handle)
		c.takesNothing("list.each", l.Each)
	}
}

func (c *checker) verify() {
	if c.Verify == nil {
		return
	}
	c.call("verify", c.Verify, Value, Handle)
	c.takesNothing("verify", c.Verify)
	c.need(slices.Contains(c.namesIn("verify"), Value), "verify", "must use ${value}, or it would not try the new key")
	for _, t := range c.textsOf("verify") {
		c.need(!c.UsesSecret(t.source), t.field, "must not use a secret input, as the admin credential could pass for the new key")
	}
}

func (c *checker) call(at string, call *Call, known ...string) {
	loginIsAll := at == "verify" && call.Path == "" && call.Login != nil && call.Login.Basic == nil
	c.need(strings.HasPrefix(call.Path, "/") || loginIsAll, at+".path", "must begin with /, as it follows the address")
	c.need(slices.Contains([]string{"", "GET", "POST", "PUT", "PATCH", "DELETE"}, call.Method), at+".method", "must be GET, POST, PUT, PATCH or DELETE")
	c.need(call.Body == nil || call.Form == nil, at+".form", "does not go with body")
	c.need(call.Body == nil && call.Form == nil || call.Method != "", at+".method", "is required with a body or a form")
	c.headers(at+".headers", call.Headers)
	c.login(at+".login", call.Login)
	c.templates(call.texts(at), known...)
	c.selector(at+".ok_if", call.OKIf)
	c.selector(at+".fails_if", call.FailsIf)
}

func (c *checker) takesNothing(at string, call *Call) {
	c.need(call.Value == nil && call.Handle == "" && call.Decode == "", at, "takes no value, handle or decode")
}

func (c *checker) headers(at string, headers map[string]string) {
	for _, t := range mapTexts(at, headers) {
		name := strings.ToLower(strings.TrimPrefix(t.field, at+"."))
		c.need(httpguts.ValidHeaderFieldName(name) && !slices.Contains([]string{"host", "content-length", "transfer-encoding", "connection"}, name),
			t.field, "is not a header that a definition can set")
	}
}

func (c *checker) login(at string, l *Login) {
	if l == nil {
		return
	}
	ways := slices.DeleteFunc([]bool{l.Basic != nil, l.OAuth2 != nil, l.Google != nil}, func(given bool) bool { return !given })
	c.need(len(ways) == 1, at, "must have one of basic, oauth2 and google")
	for _, t := range l.texts(at) {
		if strings.HasSuffix(t.field, ".url") {
			c.need(strings.HasPrefix(t.source, "/") || HasFixedHost(t.source), t.field, "must be a path, or a URL with no reference in its host")
		}
	}
}

// templates checks that each parses, and names only inputs and what else is known at that point.
func (c *checker) templates(texts []text, known ...string) {
	for _, t := range texts {
		_, err := template.Parse(t.source)
		c.need(err == nil, t.field, "%v", err)
		for _, name := range t.names() {
			hint := "add it to inputs"
			if slices.Contains([]string{KeyName, Password, Handle, Value}, name) {
				hint = "it has no value at this point"
			} else if name == ExpiresAt || name == ExpiresOn {
				hint = "it is for create, and needs lifetime"
			}
			c.need(c.Inputs.Named(name) != nil || slices.Contains(known, name), t.field, "${%s} is not known: %s", name, hint)
		}
	}
}

func (c *checker) selector(field, source string) {
	if source != "" {
		_, err := jsonpath.Parse(source)
		c.need(err == nil, field, "%q is not JSONPath, such as $.id: %v", source, err)
	}
}

var typeNames = map[string]string{
	"string": "a string", "integer": "a whole number", "number": "a number", "boolean": "true or false",
	"list": "a list", "array": "a list", "object": "an object",
}

// Wanted says in words what the input's value must be.
func (input Input) Wanted() string { return typeNames[input.Type] }

// Takes reports whether a JSON value is of the input's type.
func (input Input) Takes(raw json.RawMessage) bool {
	into, typed := map[string]any{
		"string": new(string), "integer": new(int64), "number": new(float64), "boolean": new(bool),
		"list": new([]any), "array": new([]any), "object": new(map[string]any),
	}[input.Type]
	return !typed || json.Unmarshal(raw, into) == nil
}
