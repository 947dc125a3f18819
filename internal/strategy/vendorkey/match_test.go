package vendorkey_test

import (
	"cmp"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync"

	"keyturn/internal/strategy/vendorkey/definition"
)

// This file reads a definition backwards, for the fake vendor: from a request to the
// values in its templates, and from a selector to an answer.

// sent is a request that has arrived.
type sent struct {
	*http.Request
	body []byte
}

func (r *sent) form() url.Values {
	form, _ := url.ParseQuery(string(r.body))
	return form
}

// keyID returns the id of the key that has signed a Google login. The signature is not checked.
func (r *sent) keyID() string {
	head, _, _ := strings.Cut(r.form().Get("assertion"), ".")
	text, _ := base64.RawURLEncoding.DecodeString(head)
	var header struct{ Kid string }
	_ = json.Unmarshal(text, &header)
	return header.Kid
}

// decoded returns all that the request holds, as plain text.
func (r *sent) decoded() string {
	username, password, _ := r.BasicAuth()
	return fmt.Sprintln(r.Method, r.URL, r.Header, string(r.body), username, password, r.keyID())
}

var privateKey = sync.OnceValue(func() string {
	key, err := rsa.GenerateKey(rand.Reader, 1024)
	if err != nil {
		panic(err)
	}
	return string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)}))
})

// keyFile returns a Google key file. They differ only in their ids, which so stand for the secret.
func keyFile(id string) string {
	return textOf(object{"client_email": "robot@example.com", "private_key_id": id, "private_key": privateKey()})
}

// bindings has the text that stood for each reference, such as handle or value#secret.
type bindings map[string]string

var reference = regexp.MustCompile(`\$\{([^|}]+)([^}]*)\}`)

// patterns has the expression for each template that has been seen.
var patterns sync.Map

// match reports whether a text fits a template, and notes what stood for its references.
func (b bindings) match(source, text string) bool {
	pattern, known := patterns.Load(source)
	if !known {
		plain := reference.Split(source, -1)
		for i := range plain {
			plain[i] = regexp.QuoteMeta(plain[i])
		}
		pattern = regexp.MustCompile(`(?s)^` + strings.Join(plain, "(.*)") + `$`)
		patterns.Store(source, pattern)
	}
	found := pattern.(*regexp.Regexp).FindStringSubmatch(text)
	for i, ref := range reference.FindAllStringSubmatch(source, -1) {
		if found == nil || ref[2] == "|url" && strings.Contains(found[i+1], "/") { // no sample has a slash
			return false
		}
		b[ref[1]] = found[i+1]
	}
	return found != nil
}

func (b bindings) fill(source string) string {
	return reference.ReplaceAllStringFunc(source, func(ref string) string { return b[reference.FindStringSubmatch(ref)[1]] })
}

func queryOf(path string) url.Values {
	_, text, _ := strings.Cut(path, "?")
	query, _ := url.ParseQuery(text)
	return query
}

func (b bindings) matchURL(address, source string, r *sent) bool {
	if strings.HasPrefix(source, "/") {
		source = address + source
	}
	path, _, _ := strings.Cut(source, "?")
	for name, values := range queryOf(source) { // a number may be a page's
		if !r.URL.Query().Has(name) || !b.match(values[0], r.URL.Query().Get(name)) && strings.Trim(values[0], "0123456789") != "" {
			return false
		}
	}
	return b.match(path, r.URL.Scheme+"://"+r.URL.Host+r.URL.Path)
}

func (b bindings) matchCall(address string, c *definition.Call, r *sent) bool {
	if r.Method != cmp.Or(c.Method, http.MethodGet) || !b.matchURL(address, c.Path, r) {
		return false
	}
	for name, source := range c.Form {
		if !b.match(source, r.form().Get(name)) {
			return false
		}
	}
	var want, got any
	return c.Body == nil || json.Unmarshal(c.Body, &want) == nil && json.Unmarshal(r.body, &got) == nil && b.matchJSON(want, got)
}

func (b bindings) matchJSON(want, got any) bool {
	fits := true
	switch want := want.(type) {
	case string:
		return b.match(want, textOf(got))
	case object:
		fields, _ := got.(object)
		for key := range want {
			fits = fits && b.matchJSON(want[key], fields[key])
		}
	case []any:
		items, _ := got.([]any)
		for i := range want {
			fits = fits && len(items) == len(want) && b.matchJSON(want[i], items[i])
		}
	default:
		return want == got
	}
	return fits
}

// matchGrant reports whether a request asks for this login's access token.
func (b bindings) matchGrant(address string, login *definition.Login, r *sent) bool {
	switch {
	case login == nil || login.Basic != nil:
		return false
	case login.Google != nil:
		return b.matchURL(address, login.Google.URL, r) && b.match(login.Google.Key, keyFile(r.keyID()))
	}
	id, password := r.form().Get("client_id"), r.form().Get("client_secret")
	if login.OAuth2.InHeader {
		id, password, _ = r.BasicAuth()
	}
	return b.matchURL(address, login.OAuth2.URL, r) && b.match(login.OAuth2.ClientID, id) && b.match(login.OAuth2.ClientSecret, password)
}

// place puts a value where a selector such as $.a.b or $.a[0] finds it. With no selector it does nothing.
func place(document any, selector string, value any) any {
	if selector == "" {
		return document
	}
	return placeAt(document, strings.Split(strings.ReplaceAll(selector, "[0]", ".[0]"), ".")[1:], value)
}

func placeAt(node any, steps []string, value any) any {
	if len(steps) == 0 {
		return value
	}
	if steps[0] == "[0]" {
		items, _ := node.([]any)
		return []any{placeAt(append(items, nil)[0], steps[1:], value)}
	}
	fields, isObject := node.(object)
	if !isObject {
		fields = object{}
	}
	fields[steps[0]] = placeAt(fields[steps[0]], steps[1:], value)
	return fields
}

var comparison = regexp.MustCompile(`([$@][\w.]+) *([=!]=) *('[^']*'|\w+)`)

// satisfy makes the two sides equal in each of a filter's comparisons that has this operator.
func satisfy(document any, filter, operator string) any {
	for _, c := range comparison.FindAllStringSubmatch(filter, -1) {
		if c[2] == operator {
			document = place(document, c[1], json.RawMessage(strings.ReplaceAll(c[3], "'", `"`)))
		}
	}
	return document
}
