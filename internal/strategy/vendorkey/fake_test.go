package vendorkey_test

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"

	"keyturn/internal/secret"
	"keyturn/internal/strategy/vendorkey/definition"
	"keyturn/internal/testenv/expect"
)

// Every admin credential has adminMark in it, and every key that the fake makes has keyMark.
// They are short, as Keyturn hides any long word with a digit whether or not it knows it.
const (
	adminMark = "adm-secret"
	keyMark   = "key-secret"
	pageSize  = 2
)

// fake is a vendor that does whatever its definition says that the vendor does. It tells the
// calls apart by their templates, and builds answers in which the selectors find the right things.
type fake struct {
	*definition.Definition
	t       *testing.T
	address string
	// inputs has a sample of each input that has no default.
	inputs object

	// keys take up the vendor's room, and made has every key there has been.
	keys, made []*fakeKey
	// bearers has what each access token was given for.
	bearers map[string]bindings
	// served names each call that has arrived.
	served []string
	// faults answer calls, by name, in place of the vendor, which serve stands for.
	faults map[string]func(serve func() *http.Response) *http.Response
}

type fakeKey struct {
	handle, name string
	// parts has the value under "value", or each key of it under "value#KEY".
	parts bindings
	// disabled means that a revocation of several calls has begun.
	disabled bool
}

// route is one call of the definition, and what the vendor does when it arrives.
type route struct {
	name  string
	call  *definition.Call
	serve func(r *sent, got bindings) *http.Response
}

func newFake(t *testing.T, d *definition.Definition) *fake {
	f := &fake{
		Definition: d, t: t, address: cmp.Or(d.Address, "https://vendor.example.com"), inputs: object{},
		bearers: map[string]bindings{}, faults: map[string]func(func() *http.Response) *http.Response{},
	}
	for _, input := range d.Inputs {
		switch {
		case input.Secret:
			f.inputs[input.Name] = f.adminSample(input.Name, "a")
		case input.Default == nil:
			samples := object{"integer": 7, "number": 7, "boolean": true, "list": []string{"one"}, "array": []string{"one"}, "object": object{"one": 1}}
			f.inputs[input.Name] = cmp.Or[any](samples[input.Type], "some-"+input.Name)
		}
	}
	return f
}

func (f *fake) adminSample(name, variant string) string {
	text := fmt.Sprintf("%s-%s-%s", adminMark, name, variant)
	if f.Login != nil && f.Login.Google != nil {
		return keyFile(text)
	}
	return text
}

func (f *fake) routes() (routes []route) {
	for i := range f.Create {
		routes = append(routes, route{f.Create.Field("create", i), &f.Create[i], func(_ *sent, got bindings) *http.Response { return f.create(i, got) }})
	}
	if f.List != nil {
		routes = append(routes, route{"list", &f.List.Call, f.list})
		if f.List.Each != nil { // a call of revoke that is the same as this one is served as this one
			routes = append(routes, route{"list.each", f.List.Each, f.each})
		}
	}
	if f.Verify != nil && f.Verify.Path != "" {
		routes = append(routes, route{"verify", f.Verify, func(*sent, bindings) *http.Response { return f.ok(f.Verify, object{}) }})
	}
	for i := range f.Revoke {
		routes = append(routes, route{f.Revoke.Field("revoke", i), &f.Revoke[i], func(_ *sent, got bindings) *http.Response { return f.revoke(i, got) }})
	}
	return routes
}

func (f *fake) RoundTrip(req *http.Request) (*http.Response, error) {
	r := &sent{Request: req}
	if req.Body != nil {
		r.body = expect.Value(io.ReadAll(req.Body))(f.t)
	}
	name, serve := f.dispatch(r)
	f.served = append(f.served, name)
	if name == "verify" && strings.Contains(r.decoded(), adminMark) {
		f.t.Errorf("verify carries the admin credential: %s", r.decoded())
	}
	if fault := f.faults[name]; fault != nil {
		return fault(serve), nil
	}
	return serve(), nil
}

func (f *fake) dispatch(r *sent) (name string, serve func() *http.Response) {
	for _, route := range f.routes() {
		got, login := bindings{}, route.call.Login
		if !got.matchCall(f.address, route.call, r) || !f.agrees(got, false) {
			continue
		}
		allowed := f.worksAsSent
		if route.name != "verify" {
			allowed, login = f.isAdmin, cmp.Or(login, f.Login)
		}
		return route.name, func() *http.Response {
			if !f.matchCredentials(got, route, login, r) || !allowed(got) {
				return refuse(http.StatusUnauthorized, got)
			}
			return route.serve(r, got)
		}
	}
	if got := (bindings{}); f.Verify != nil && got.matchGrant(f.address, f.Verify.Login, r) && f.agrees(got, false) && !f.isAdminsGrant(r) {
		return "verify", func() *http.Response { return f.grant(got, f.worksAsSent(got), keyMark) }
	}
	if got := (bindings{}); got.matchGrant(f.address, f.Login, r) {
		return "login", func() *http.Response { return f.grant(got, f.isAdmin(got), adminMark) }
	}
	f.t.Fatalf("no call of the definition matches %s", r.decoded())
	return "", nil
}

// isAdminsGrant tells the admin's login from verify's, where the two look alike: a key is not in it.
func (f *fake) isAdminsGrant(r *sent) bool {
	return bindings{}.matchGrant(f.address, f.Login, r) && !strings.Contains(r.decoded(), keyMark)
}

func (f *fake) matchCredentials(got bindings, route route, login *definition.Login, r *sent) bool {
	headers := map[string]string{}
	if route.name != "verify" {
		maps.Copy(headers, f.Headers)
	}
	maps.Copy(headers, route.call.Headers)
	for name, source := range headers {
		if !got.match(source, r.Header.Get(name)) {
			return false
		}
	}
	if login != nil && login.Basic != nil {
		username, password, _ := r.BasicAuth()
		return got.match(login.Basic.Username, username) && got.match(login.Basic.Password, password)
	}
	granted, known := f.bearers[strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")]
	maps.Copy(got, granted)
	return login == nil || known
}

// agrees reports whether the secret inputs, or the others, were sent as the user gave them.
func (f *fake) agrees(got bindings, secrets bool) bool {
	for name, sample := range f.inputs {
		if text, has := got[name]; has && f.Inputs.Named(name).Secret == secrets && text != textOf(sample) {
			return false
		}
	}
	return true
}

func (f *fake) isAdmin(got bindings) bool {
	for _, input := range f.Inputs {
		if input.Secret && got[input.Name] == "" {
			return false
		}
	}
	return f.agrees(got, true) && f.agrees(got, false)
}

// worksAsSent reports whether a request held parts of one working key, and no others.
func (f *fake) worksAsSent(got bindings) bool {
	parts := maps.Clone(got)
	maps.DeleteFunc(parts, func(name, _ string) bool { return name != definition.Value && !strings.HasPrefix(name, "value#") })
	return len(parts) > 0 && slices.ContainsFunc(f.working(), func(k *fakeKey) bool {
		both := maps.Clone(k.parts)
		maps.Copy(both, parts)
		return maps.Equal(both, k.parts)
	})
}

func (f *fake) working() []*fakeKey {
	return slices.DeleteFunc(slices.Clone(f.keys), func(k *fakeKey) bool { return k.disabled })
}

func (f *fake) grant(got bindings, allowed bool, mark string) *http.Response {
	if !allowed {
		return refuse(http.StatusUnauthorized, got)
	}
	token := fmt.Sprint(mark, "-bearer-", letters(len(f.bearers)))
	f.bearers[token] = got
	resp := reply(http.StatusOK, object{"access_token": token, "token_type": "Bearer"})
	resp.Header.Set("Content-Type", "application/json")
	return resp
}

// refuse answers as a careless vendor would, and quotes what it was sent.
func refuse(status int, got bindings) *http.Response {
	return reply(status, object{"message": "refused " + strings.Join(slices.Sorted(maps.Values(got)), " and ")})
}

// letters spells a number with no digit.
func letters(n int) string {
	return strings.Map(func(digit rune) rune { return digit - '0' + 'a' }, strconv.Itoa(n))
}

// ok answers with a document in which the call's fails_if finds nothing.
func (f *fake) ok(c *definition.Call, document any) *http.Response {
	return reply(http.StatusOK, satisfy(document, c.FailsIf, "!="))
}

func (f *fake) create(i int, got bindings) *http.Response {
	if i == 0 {
		if f.MaxKeys > 0 && len(f.keys) >= f.MaxKeys {
			return reply(http.StatusBadRequest, object{"message": "there is no room for another key"})
		}
		f.made = append(f.made, &fakeKey{parts: bindings{}})
	}
	return f.ok(&f.Create[i], f.build(f.made[len(f.made)-1], &f.Create[i], got))
}

// build does one call's share of making a key, and returns its answer.
func (f *fake) build(k *fakeKey, c *definition.Call, got bindings) (answer any) {
	answer, k.name = object{}, cmp.Or(got[definition.KeyName], k.name)
	take := func(selector, fresh string) string {
		if !definition.IsSelector(selector) {
			return got.fill(selector)
		}
		if c.Decode != "" && selector != c.Handle {
			answer = place(answer, selector, base64.StdEncoding.EncodeToString([]byte(fresh)))
		} else {
			answer = place(answer, selector, fresh)
		}
		return fresh
	}
	if c.Handle != "" {
		k.handle = take(c.Handle, fmt.Sprint("id-", len(f.made)))
		f.remove(k.handle) // where the caller chooses the handle, a create overwrites
		f.keys = append(f.keys, k)
	}
	selectors, _ := secret.ParseValue(c.Value)
	fresh := keyMark + "-" + letters(len(f.made)) + "-"
	if f.Verify != nil && f.Verify.Login != nil && f.Verify.Login.Google != nil {
		fresh = keyFile(fresh)
	}
	if selectors.IsString() {
		k.parts[definition.Value] = take(selectors.RevealText(), fresh)
	}
	for key, selector := range selectors.Fields() {
		if k.parts["value#"+key] = k.handle; selector.RevealText() != c.Handle {
			k.parts["value#"+key] = take(selector.RevealText(), fresh+key)
		}
	}
	return answer
}

// byHand makes a key as a person would, whatever room there is.
func (f *fake) byHand(name string) *fakeKey {
	k := &fakeKey{parts: bindings{}}
	f.made = append(f.made, k)
	for i := range f.Create {
		f.build(k, &f.Create[i], bindings{definition.KeyName: name, definition.Password: keyMark + "-" + name})
	}
	return k
}

func (k *fakeKey) value() secret.Value {
	if text, alone := k.parts[definition.Value]; alone {
		return secret.StringValue(text)
	}
	var v secret.Value
	for _, name := range slices.Sorted(maps.Keys(k.parts)) {
		v, _ = v.WithField(strings.TrimPrefix(name, "value#"), secret.StringValue(k.parts[name]))
	}
	return v
}

func (f *fake) find(handle string) *fakeKey {
	if i := slices.IndexFunc(f.keys, func(k *fakeKey) bool { return k.handle == handle }); i >= 0 {
		return f.keys[i]
	}
	return nil
}

func (f *fake) remove(handle string) {
	f.keys = slices.DeleteFunc(f.keys, func(k *fakeKey) bool { return k.handle == handle })
}

func (f *fake) revoke(i int, got bindings) *http.Response {
	switch k := f.find(got[definition.Handle]); {
	case k == nil:
		return reply(http.StatusNotFound, object{"message": "no such key"})
	case i == len(f.Revoke)-1:
		f.remove(k.handle)
	case k.disabled:
		return reply(http.StatusBadRequest, object{"message": "the key is disabled already"})
	default:
		k.disabled = true
	}
	return f.ok(&f.Revoke[i], object{})
}

func (f *fake) each(_ *sent, got bindings) *http.Response {
	k := f.find(got[definition.Handle])
	if k == nil {
		return reply(http.StatusNotFound, object{"message": "no such key"})
	}
	return f.ok(f.List.Each, place(object{}, f.List.Name, k.name))
}

func (f *fake) pages() bool { return f.List.Next != "" || f.List.PageParam != "" }

func (f *fake) list(r *sent, _ bindings) *http.Response {
	l, keys, query := f.List, f.working(), r.URL.Query()
	param := cmp.Or(l.PageParam, l.CursorParam, "page_token")
	page, _ := strconv.Atoi(query.Get(param))
	more := false
	if l.PageParam != "" {
		first, _ := strconv.Atoi(queryOf(l.Path).Get(param))
		page -= first
	}
	if f.pages() {
		keys = keys[min(page*pageSize, len(keys)):]
		keys, more = keys[:min(pageSize, len(keys))], len(keys) > pageSize
	}
	array, filter, _ := strings.Cut(strings.TrimSuffix(l.Items, "[*]"), "[?")
	items := []any{}
	for _, k := range keys {
		item := place(satisfy(object{}, filter, "=="), l.Handle, k.handle)
		if l.Each == nil {
			item = place(item, l.Name, k.name)
		}
		items = append(items, item)
	}
	query.Set(param, strconv.Itoa(page+1))
	document, next := place(object{}, array, items), url.URL{Scheme: r.URL.Scheme, Host: r.URL.Host, Path: r.URL.Path, RawQuery: query.Encode()}
	switch {
	case more && l.CursorParam != "":
		document = place(document, l.Next, query.Get(param))
	case more && definition.IsSelector(l.Next):
		document = place(document, l.Next, next.String())
	}
	resp := f.ok(&l.Call, document)
	if more && l.Next == definition.NextInLink {
		resp.Header.Set("Link", fmt.Sprintf(`<%s>; rel="next"`, &next))
	}
	return resp
}

func textOf(v any) string {
	if text, isText := v.(string); isText {
		return text
	}
	text, _ := json.Marshal(v)
	return string(text)
}
