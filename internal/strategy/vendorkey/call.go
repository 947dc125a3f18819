package vendorkey

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"keyturn/internal/egress"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/secret/template"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/vendorkey/definition"
)

// session is one operation's calls to the vendor.
type session struct {
	*vendor
	request strategy.Request
	// values has what each name in a template stands for.
	values map[string]secret.Value
	// bearers has the token of each login that has been made.
	bearers map[*definition.Login]string
	// accepted means that the vendor has carried out a call of create.
	accepted bool
}

// session returns one that has no secret input, and so cannot send the admin credential.
func (v *vendor) session(r strategy.Request) *session {
	s := &session{vendor: v, request: r, values: maps.Clone(v.inputs), bearers: map[*definition.Login]string{}}
	maps.DeleteFunc(s.values, func(name string, _ secret.Value) bool { return v.Inputs.Named(name).Secret })
	return s
}

// asAdmin returns a session with the secret inputs as they are now: another secret may have rotated.
func (v *vendor) asAdmin(ctx context.Context, r strategy.Request) (*session, error) {
	s := v.session(r)
	maps.Copy(s.values, v.inputs)
	for name, ref := range v.references {
		value, err := ref.read(ctx, r)
		if part, has := value.Field(ref.Key); has {
			value = part
		} else if err == nil && ref.Key != "" {
			err = fmt.Errorf("the value has no key %.64q", ref.Key)
		}
		if err == nil && !v.Inputs.Named(name).Takes(value.Reveal()) {
			err = fmt.Errorf(`the value must be %s; "key" picks one key of an object`, v.Inputs.Named(name).Wanted())
		}
		if s.values[name] = value; err != nil {
			return nil, fault.Unavailable.Errorf("read the input %s: %w", name, err)
		}
	}
	return s, nil
}

func (ref reference) read(ctx context.Context, r strategy.Request) (secret.Value, error) {
	switch {
	case !ref.Self:
		return r.Read(ctx, secret.Path(ref.Secret))
	case r.Current.Value.IsZero():
		return secret.Value{}, errors.New("it is the secret's own key, and there is none yet; put one first")
	case r.CurrentIsForeign:
		return secret.Value{}, errors.New("it is the secret's own key, which is from another address or account and is not sent to this one")
	}
	return r.Current.Value, nil
}

func (s *session) set(name, text string) { s.values[name] = secret.StringValue(text) }

// fill returns a template's value. One that is a whole reference keeps its type.
func (s *session) fill(source string) (secret.Value, error) {
	t, err := template.Parse(source)
	if err != nil {
		return secret.Value{}, err
	}
	if ref, whole := t.Whole(); whole {
		return ref.Apply(s.values[ref.Name])
	}
	return t.Expand(func(ref template.Ref) (secret.Value, error) { return s.values[ref.Name], nil })
}

func (s *session) expand(source string) (string, error) {
	v, err := s.fill(source)
	return v.RevealText(), err
}

func isNull(v secret.Value) bool { return string(v.Reveal()) == "null" }

// call makes one call. Its errors begin with the call's name, and are classified as [strategy.Target] asks.
func (s *session) call(ctx context.Context, name string, c *definition.Call) (answer, error) {
	if c.Path == "" { // the login is all that it tries
		return answer{}, named(name, s.logIn(ctx, c.Login, http.Header{}))
	}
	u, err := s.urlOf(c.Path)
	if err != nil {
		return answer{}, fault.Unavailable.Errorf("%s: path: %w", name, err)
	}
	return s.callAt(ctx, name, c, u)
}

func named(name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", name, err)
}

func (s *session) callAt(ctx context.Context, name string, c *definition.Call, u *url.URL) (a answer, err error) {
	isVerify := c == s.Definition.Verify
	req, err := s.build(ctx, c, u, isVerify)
	if err != nil {
		return a, fault.Unavailable.Errorf("%s: %w", name, err)
	}
	login := c.Login
	if login == nil && !isVerify {
		login = s.Login
	}
	if err := s.logIn(ctx, login, req.Header); err != nil {
		return a, named(name, err)
	}
	resp, err := s.client.StoreHTTP().Do(req)
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err // the URL may hold a key
	}
	if err != nil {
		return a, named(name, err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	a = newAnswer(egress.Reply{Status: resp.StatusCode, Header: resp.Header, Body: body})
	return a, named(name, cmp.Or(err, s.judge(c, a)))
}

// urlOf refuses a path that an input or a handle would turn into another resource's.
func (s *session) urlOf(source string) (*url.URL, error) {
	path, err := s.expand(source)
	if err != nil {
		return nil, err
	}
	u, err := url.Parse(s.address.String() + path)
	if err != nil || u.Fragment != "" || strings.Count(path, "?") > strings.Count(source, "?") || strings.ContainsRune(path, ' ') {
		return nil, errors.New("a value in it is not fit for a URL; add the filter |url")
	}
	if segments := strings.Split(u.Path, "/"); slices.Contains(segments, "..") || slices.Contains(segments, ".") || emptySegments(path) > emptySegments(source) {
		return nil, errors.New("a value in it is empty, or is only dots")
	}
	return u, nil
}

func emptySegments(target string) int {
	path, _, _ := strings.Cut(target, "?")
	return strings.Count(path+"/", "//")
}

func (s *session) build(ctx context.Context, c *definition.Call, u *url.URL, isVerify bool) (*http.Request, error) {
	body, contentType, err := s.bodyOf(c)
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, cmp.Or(c.Method, http.MethodGet), u.String(), bytes.NewReader(body))
	if err != nil {
		return nil, errors.New("the URL is not valid")
	}
	req.Header = http.Header{"Accept": {"application/json"}, "User-Agent": {"Keyturn"}}
	if contentType != "" {
		req.Header.Set("Content-Type", contentType)
	}
	for _, headers := range []map[string]string{s.Headers, c.Headers} {
		for name, source := range headers {
			if isVerify && s.UsesSecret(source) {
				continue
			}
			switch v, err := s.fill(source); {
			case err != nil:
				return nil, fmt.Errorf("headers.%s: %w", name, err)
			case isNull(v) || v.RevealText() == "":
				req.Header.Del(name)
			case !httpguts.ValidHeaderFieldValue(v.RevealText()):
				return nil, fmt.Errorf("headers.%s: a value in it has a line break or another control character", name)
			default:
				req.Header.Set(name, v.RevealText())
			}
		}
	}
	return req, nil
}

func (s *session) bodyOf(c *definition.Call) (body []byte, contentType string, err error) {
	if c.Body != nil {
		body, err = s.fillJSON(c.Body)
		return body, "application/json", named("body", err)
	}
	if c.Form == nil {
		return nil, "", nil
	}
	form := url.Values{}
	for name, source := range c.Form {
		v, err := s.fill(source)
		if err != nil {
			return nil, "", fmt.Errorf("form.%s: %w", name, err)
		}
		if !isNull(v) {
			form.Set(name, v.RevealText())
		}
	}
	return []byte(form.Encode()), "application/x-www-form-urlencoded", nil
}

// fillJSON fills in each string of a body. It builds JSON and not text, so no value can break out
// of its place. A key whose input is null is left out.
func (s *session) fillJSON(raw json.RawMessage) (json.RawMessage, error) {
	v, err := secret.ParseValue(raw)
	var items []json.RawMessage
	switch {
	case err != nil:
		return nil, err
	case v.IsString():
		v, err = s.fill(v.RevealText())
		return v.Reveal(), err
	case v.IsObject():
		object := settings.Object{}
		for key, field := range v.Fields() {
			if object[key], err = s.fillJSON(field.Reveal()); err != nil {
				return nil, err
			} else if string(object[key]) == "null" && !isNull(field) {
				delete(object, key)
			}
		}
		return object.JSON(), nil
	case json.Unmarshal(raw, &items) == nil:
		for i := 0; i < len(items) && err == nil; i++ {
			items[i], err = s.fillJSON(items[i])
		}
		return settings.Encode(items), err
	}
	return raw, nil
}
