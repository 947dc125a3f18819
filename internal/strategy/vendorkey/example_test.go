package vendorkey_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/egress"
	"keyturn/internal/ops/secrets"
	"keyturn/internal/rotation/rotationtest"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
	"keyturn/internal/strategy/vendorkey"
	"keyturn/internal/testenv/expect"
)

const (
	path       secret.Path = "shop/KEY"
	adminToken             = "the-admin-token"
	grace                  = time.Hour
)

const example = `
title: Example keys
address: https://api.example.com
inputs:
  token: {secret: true, help: An admin key}
  account: {help: The account's id}
  scopes: {default: [read]}
headers: {Authorization: "Bearer ${token}"}
create: {method: POST, path: "/accounts/${account|url}/keys", body: {name: "${key_name}", scopes: "${scopes}"}, value: $.secret, handle: $.id}
list: {path: "/accounts/${account|url}/keys", items: $.keys, name: $.name, handle: $.id, next: $.next_url, last_used: $.used_at}
verify: {path: /me, headers: {Authorization: "Bearer ${value}"}}
revoke: {method: DELETE, path: "/accounts/${account|url}/keys/${handle|url}"}
`

// without returns the example less one of its steps.
func without(step string) string {
	return strings.Join(slices.DeleteFunc(strings.Split(example, "\n"), func(line string) bool { return strings.HasPrefix(line, step+":") }), "\n")
}

type object = map[string]any

type exampleKey struct {
	ID      json.Number `json:"id"`
	Name    string      `json:"name"`
	UsedAt  *time.Time  `json:"used_at"`
	account string
	secret  string
}

// exampleWorld is the real engine, and the example's vendor in memory.
type exampleWorld struct {
	*rotationtest.Rig
	t      *testing.T
	policy *string
	keys   []*exampleKey
	made   int
	// sent has each request, as text.
	sent []string
	// intercept, if set, may answer in place of the vendor, which serve stands for.
	intercept func(r *http.Request, serve func() *http.Response) (*http.Response, error)
}

func newExample(t *testing.T) *exampleWorld {
	w := &exampleWorld{t: t}
	w.Rig = rotationtest.New(t, vendorkey.Kind(egress.Through(w), func() time.Time { return w.Now() }))
	w.policy = w.Policy(24*time.Hour, rotationtest.Grace(grace), func(p *catalog.Policy) { p.MaxAttempts = 3 })
	return w
}

func reply(status int, body any) *http.Response {
	r := httptest.NewRecorder()
	r.WriteHeader(status)
	_, _ = r.Write(settings.Encode(body))
	return r.Result()
}

func (w *exampleWorld) RoundTrip(r *http.Request) (*http.Response, error) {
	body, _ := io.ReadAll(r.Body)
	w.sent = append(w.sent, fmt.Sprint(r.Method, " ", r.URL, " ", r.Header, " ", string(body)))
	serve := func() *http.Response { return w.serve(r, body) }
	if w.intercept != nil {
		return w.intercept(r, serve)
	}
	return serve(), nil
}

func (w *exampleWorld) serve(r *http.Request, body []byte) *http.Response {
	bearer := strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")
	if !w.works(bearer) && (bearer != adminToken || r.URL.Path == "/me") {
		return reply(http.StatusUnauthorized, object{"error": object{"message": "bad key " + bearer}})
	}
	parts := append(strings.Split(r.URL.Path, "/"), "", "", "")
	account, id := parts[2], parts[4]
	own := slices.DeleteFunc(slices.Clone(w.keys), func(k *exampleKey) bool { return k.account != account })
	switch i := slices.IndexFunc(w.keys, func(k *exampleKey) bool { return k.account == account && k.ID.String() == id }); {
	case r.URL.Path == "/me":
		return reply(http.StatusOK, object{})
	case r.Method == http.MethodPost:
		var asked struct{ Name string }
		_ = json.Unmarshal(body, &asked)
		k := w.add(account, asked.Name)
		return reply(http.StatusCreated, object{"id": k.ID, "secret": k.secret})
	case r.Method == http.MethodGet: // one key a page
		page, next := len(r.URL.Query().Get("page")), any(nil)
		if page+1 < len(own) {
			next = "?page=" + strings.Repeat("x", page+1)
		}
		return reply(http.StatusOK, object{"keys": own[min(page, len(own)):min(page+1, len(own))], "next_url": next})
	case i >= 0:
		w.keys = slices.Delete(w.keys, i, i+1)
		return reply(http.StatusOK, object{})
	}
	return reply(http.StatusNotFound, object{"message": "no such key"})
}

// add makes a key whose id a float would round.
func (w *exampleWorld) add(account, name string) *exampleKey {
	w.made++
	k := &exampleKey{ID: json.Number(fmt.Sprint(1<<53 + w.made)), Name: name, account: account, secret: fmt.Sprintf("sk-secret-%c", 'a'+w.made)}
	w.keys = append(w.keys, k)
	return k
}

func (w *exampleWorld) works(text string) bool {
	return slices.ContainsFunc(w.keys, func(k *exampleKey) bool { return k.secret == text })
}

// on has the requests of one method answered by f, until the returned function is called.
func (w *exampleWorld) on(method string, f replier) (mend func()) {
	w.intercept = func(r *http.Request, serve func() *http.Response) (*http.Response, error) {
		if r.Method != method {
			return serve(), nil
		}
		return f(serve)
	}
	return func() { w.intercept = nil }
}

func loseReply(serve func() *http.Response) (*http.Response, error) {
	_ = serve().Body.Close()
	return reply(http.StatusGatewayTimeout, nil), nil
}

// replier stands between a request and the vendor, which serve calls.
type replier func(serve func() *http.Response) (*http.Response, error)

func answer(status int, body any) replier {
	return func(func() *http.Response) (*http.Response, error) { return reply(status, body), nil }
}

func (w *exampleWorld) put(definition string, inputs object) secrets.Put {
	all := object{"token": adminToken, "account": "acme"}
	maps.Copy(all, inputs)
	return secrets.Put{Path: path, PolicyID: w.policy, Strategy: w.Settings(string(settings.Encode(object{"type": "vendor", "definition": definition, "inputs": all})))}
}

// start makes the secret, with its first key.
func (w *exampleWorld) start(definition string) *exampleWorld {
	w.MustPut(w.put(definition, nil))
	w.Pass(0)
	expect.Equal(w.t, "version: "+w.Status(path).LastError, w.Status(path).Secret.Version, 1)
	return w
}

func (w *exampleWorld) rotate() *catalog.Rotation { return w.RotateNow(secrets.Request{Path: path}) }

// wantOnly checks that the vendor has the current key, and these others.
func (w *exampleWorld) wantOnly(others ...string) {
	w.t.Helper()
	var got []string
	for _, k := range w.keys {
		got = append(got, k.secret)
	}
	want := append([]string{w.Current(path).RevealText()}, others...)
	expect.Equal(w.t, "the vendor's keys; "+w.Status(path).LastError, fmt.Sprint(slices.Sorted(slices.Values(got))), fmt.Sprint(slices.Sorted(slices.Values(want))))
}

func (w *exampleWorld) states() (states string) {
	credentials, _, err := w.Credentials(context.Background(), w.By.Tenant, path, "", 100)
	expect.OK(w.t, err)
	for _, c := range slices.Backward(credentials) {
		states += " " + string(c.State)
	}
	return strings.TrimSpace(states)
}

func (w *exampleWorld) wantError(texts ...string) {
	w.t.Helper()
	wantMention(w.t, errors.New(w.Status(path).LastError), texts...)
}

func wantMention(t *testing.T, err error, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if err == nil || !strings.Contains(err.Error(), text) {
			t.Fatalf("got the error %q, want one with %q", err, text)
		}
	}
}
