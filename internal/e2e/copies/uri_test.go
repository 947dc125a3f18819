package copies

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
)

func (s site) token(prefix string, actions ...string) *e2e.Client {
	return s.As(s.OK("POST /v1/tokens", m{"name": "n", "actions": actions, "prefixes": []string{prefix}}).Text("token"))
}

func TestAURIIsWrittenAndAuditedWithTheStoresOwnVersions(t *testing.T) {
	s := newSite(t)
	job := s.As(executionToken)
	job.OK(byURI, m{"uri": s.uri("api"), "value": m{"token": "first-canary", "user": "u"}}).Has("@this", `{"status":"rotated","new_version":1}`)
	job.OK(byURI, m{"uri": " " + strings.Replace(s.uri("api#token"), "openbao", "OpenBao", 1), "value": "second-canary"}).
		Has("@this", `{"status":"rotated","old_version":1,"new_version":2}`)
	job.OK(byURI, m{"uri": s.uri("api#token"), "value": "third-canary"})
	s.holds("api", `{"token":"third-canary","user":"u"}`)

	trail := s.OK("GET /v1/audit?type=SECRET_ROTATED", nil).Has("data.#.kv_version", "[3,2,1]").Has("data.0.actor", "internal-execution")
	ref := trail.Text("data.0.resource_ref")
	if len(ref) != 43 || ref != trail.Text("data.1.resource_ref") || ref == trail.Text("data.2.resource_ref") {
		t.Errorf("want one reference for each canonical URI: %s", trail.Raw)
	}
	job.Do("GET /v1/secrets", nil).Fails(401)
	s.CheckNoLeak("canary", executionToken)
}

func TestAURIThatBelongsToASecretIsThatSecretsRotation(t *testing.T) {
	s := newSite(t)
	s.OK("PUT /v1/secrets/app/db", m{"data": m{"user": "u", "password": "one"}, "stores": []string{s.uri("copy"), s.uri("db")}})
	s.OK("PUT /v1/secrets/app/key", m{"data": "one", "stores": []string{s.uri("shared#key")}})
	owner := s.token("app", "rotate", "write")

	owner.OK(byURI, m{"uri": s.uri("db#password"), "value": "two"}).Has("old_version", 1).Has("new_version", 2)
	s.holds("copy", `{"password":"two","user":"u"}`)
	s.OK("POST /v1/open", m{"path": "app/db"}).Has("values.db.current.password", "two").Has("values.db.previous.password", "one")
	s.OK("GET /v1/audit?path=app/db&type=SECRET_ROTATED", nil).Has("data.0.uri", s.uri("db")).Has("data.0.kv_version", 2)
	owner.OK(byURI, m{"uri": s.uri("shared#key"), "value": "two"})
	s.OK("GET /v1/rotations?path=app/key", nil).Has("data.0.trigger", "uri").Has("data.0.new_version", 2)

	s.write("db", m{"password": "two", "user": "someone else's change"})
	owner.Do(byURI, m{"uri": s.uri("db#password"), "value": "three"}).Fails(409, "other keys")
	if denial := s.token("dev", "rotate").Do(byURI, m{"uri": s.uri("db#password"), "value": "v"}).Fails(403); strings.Contains(denial.Raw, "app/db") {
		t.Errorf("a neighbour is told whose it is: %s", denial.Raw)
	}
	owner.Do(byURI, m{"uri": s.uri("shared#other"), "value": "v"}).Fails(403, "whole tenant")
	s.token("", "rotate").Do(byURI, m{"uri": s.uri("shared#key"), "value": "v"}).Fails(403, "write")
	s.Do(byURI, m{"uri": s.uri("shared"), "value": m{"all": "new"}}).Fails(409, "app/key")
	s.holds("shared", `{"key":"two"}`)
}

func TestARefusedRequestReachesNoStoreAndAFailedWriteIs502(t *testing.T) {
	t.Parallel()
	var calls atomic.Int32
	store := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		calls.Add(1)
		http.Error(w, `{"errors":["permission denied"]}`, http.StatusForbidden)
	}))
	defer store.Close()
	s := site{Server: e2e.Serve(t, "VAULT_ADDR="+store.URL, "VAULT_TOKEN=tttt", "TENANT_ALLOWED_MOUNTS=secret")}
	for uri, says := range map[string]string{
		"":                                     "scheme",
		"openbao+kv2://secret/../sys/x#k":      `".."`,
		"openbao+kv2://secret/%2e%2e/sys#k":    `".."`,
		"openbao+kv2://secret%2Fx/a#k":         "%2F",
		"openbao+kv2://secret//a#k":            "empty segment",
		"openbao+kv2://secret/*#k":             "wildcards",
		"openbao+kv2://secret/a#k?x=1&x=2":     "repeats",
		"openbao+kv2://secrets/a#k":            "allowed",
		"hashicorp+kv2://Secret/a#k":           "allowed",
		"hashicorp+kv2://secret/a-with-no-key": "object",
	} {
		s.Do(byURI, m{"uri": uri, "value": "v"}).Fails(400, says)
	}
	good := m{"uri": "hashicorp+kv2://secret/a#k", "value": "v"}
	s.Do(byURI, m{"uri": good["uri"]}).Fails(400, "value")
	s.Do(byURI, m{"uri": "nosuch://secret/a#k", "value": "v"}).Fails(501, "nosuch")
	s.Do(byURI, m{"uri": "gcp://project/name#k", "value": "v"}).Fails(501, "connection")
	s.token("", "read", "write").Do(byURI, good).Fails(403)
	s.As("").Do(byURI, good).Fails(401)
	if calls.Load() != 0 {
		t.Fatalf("the store was called %d times", calls.Load())
	}
	s.Do(byURI, good).Fails(502, "write failed")
	s.OK("GET /v1/audit?limit=2", nil).Has("data.#.type", `["STORE_FAILED","ROTATION_REQUESTED"]`)
}

func TestAnOwnedURIWhoseStoreIsDownKeepsTheValueForARetry(t *testing.T) {
	s := newSite(t)
	s.OK("PUT /v1/secrets/k", m{"data": "one", "stores": []string{s.uri("a#k")}})
	s.OK("PUT /v1/stores/down", m{"scheme": "openbao+kv2", "allowed": []string{"secret/" + s.folder + "/a"}, "address": "http://" + testenv.FreeAddr(t), "token": "tttt"})
	request := m{"uri": s.uri("a#k"), "value": "two"}
	s.Do(byURI, request).Fails(502, "nothing listens", "keeps the value")
	s.OK("DELETE /v1/stores/down", nil)
	s.OK(byURI, request).Has("new_version", 2)
	s.OK("GET /v1/secrets/k", nil).Has("data", "two").Has("version", 2)
}

func TestYAMLIsAPlainUpdateWithNoVersions(t *testing.T) {
	s := newSite(t)
	s.OK("PUT /v1/stores/dev", m{"scheme": "yaml", "allowed": []string{"secret/"}, "dir": t.TempDir()})
	s.OK(byURI, m{"uri": "yaml://secret/env#MY_KEY", "value": "007"}).Has("@this", `{"status":"rotated"}`)
	s.OK("PUT /v1/secrets/adopted", m{"stores": []string{"yaml://secret/env#MY_KEY"}})
	s.OK("GET /v1/secrets/adopted", nil).Has("[data]", `["007"]`)
}
