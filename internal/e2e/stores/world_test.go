// Package stores tests from outside how keyturn serve keeps stores up to date.
package stores

import (
	"crypto/rand"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/tidwall/gjson"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

func TestMain(m *testing.M) { testenv.Main(m) }

type m = e2e.M

// front stands before a store, and can answer in its place.
type front struct {
	url  string
	rule atomic.Pointer[rule]
}

// A rule reports whether it has answered.
type rule func(http.ResponseWriter, *http.Request) bool

func newFront(t testing.TB, store string) *front {
	t.Helper()
	target, err := url.Parse(store)
	expect.OK(t, err)
	f, proxy := &front{}, httputil.NewSingleHostReverseProxy(target)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if answer := f.rule.Load(); answer == nil || !(*answer)(w, r) {
			proxy.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)
	f.url = server.URL
	return f
}

func (f *front) set(r rule) { f.rule.Store(&r) }
func (f *front) mend()      { f.rule.Store(nil) }

// world is a server with connections to OpenBao and the two AWS stores.
type world struct {
	*e2e.Server
	bao                *testenv.Bao
	manager            *secretsmanager.Client
	baoFront, awsFront *front
	// name is free in every store.
	name string
}

func newWorld(t testing.TB, env ...string) *world {
	t.Helper()
	bao, moto := testenv.OpenBao(t), testenv.Moto(t)
	w := &world{
		bao: bao, manager: secretsmanager.NewFromConfig(moto.Config), name: "t" + strings.ToLower(rand.Text()),
		baoFront: newFront(t, bao.Address), awsFront: newFront(t, moto.Endpoint),
	}
	w.Server = e2e.Serve(t, append(env, "AWS_ENDPOINT_URL="+w.awsFront.url)...)
	w.OK("PUT /v1/stores/bao", m{"scheme": "openbao+kv2", "allowed": []string{"secret/app/"}, "address": w.baoFront.url, "token": bao.Token})
	w.OK("PUT /v1/stores/manager", m{"scheme": "aws+sm", "allowed": []string{"app/"}})
	w.OK("PUT /v1/stores/parameters", m{"scheme": "aws+ssm", "allowed": []string{"app/"}})
	return w
}

func (w *world) baoURI() string     { return "openbao+kv2://secret/app/" + w.name + "#key" }
func (w *world) managerURI() string { return "aws+sm://app/" + w.name }

func (w *world) inBao(name string) gjson.Result {
	return w.bao.Do(w.T, "GET secret/data/app/"+name, nil).Get("data")
}

func (w *world) wantInBao(value string, versions int64) {
	w.T.Helper()
	if held := w.inBao(w.name); held.Get("data.key").String() != value || held.Get("metadata.version").Int() != versions {
		w.T.Fatalf("OpenBao holds %s, want %q as version %d", held.Raw, value, versions)
	}
}

func (w *world) wantInManager(name, value string, versions int) {
	w.T.Helper()
	id := new("app/" + name)
	// AWS takes this stage by default. moto's default does not follow a moved label.
	held, err := w.manager.GetSecretValue(w.T.Context(), &secretsmanager.GetSecretValueInput{SecretId: id, VersionStage: new("AWSCURRENT")})
	expect.OK(w.T, err)
	all, err := w.manager.ListSecretVersionIds(w.T.Context(), &secretsmanager.ListSecretVersionIdsInput{SecretId: id, IncludeDeprecated: new(true)})
	if expect.OK(w.T, err); *held.SecretString != value || len(all.Versions) != versions {
		w.T.Fatalf("Secrets Manager holds %q in %d versions, want %q in %d", *held.SecretString, len(all.Versions), value, versions)
	}
}

// generated makes a secret whose first value is "first", and whose later ones are generated.
func (w *world) generated(path, policy string, stores ...string) {
	w.T.Helper()
	w.OK("PUT /v1/secrets/"+path, m{"data": "first", "strategy": m{"type": "generate"}, "stores": stores, "options": m{"rotation_policy_id": policy}})
	w.AwaitVersion(path, 1)
}

func isManagerWrite(r *http.Request) bool {
	switch strings.TrimPrefix(r.Header.Get("X-Amz-Target"), "secretsmanager.") {
	case "CreateSecret", "PutSecretValue", "UpdateSecretVersionStage":
		return true
	}
	return false
}
