// Package copies tests what acts on a store's contents, on a real OpenBao: rotation
// by URI, adoption, drift, and the connection that comes from the environment.
package copies

import (
	"crypto/rand"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

type m = e2e.M

const (
	byURI          = "POST /api/secrets/rotate"
	executionToken = "execution-token-for-tests"
)

// site is a server whose environment allows it one folder of OpenBao.
type site struct {
	*e2e.Server
	bao    *testenv.Bao
	folder string
}

func newSite(t *testing.T) site {
	t.Parallel()
	bao, folder := testenv.OpenBao(t), rand.Text()
	return site{e2e.Serve(t, "BAO_ADDR="+bao.Address, "BAO_TOKEN="+bao.Token,
		"TENANT_ALLOWED_MOUNTS=secret/"+folder+", other", "INTERNAL_EXECUTION_TOKEN="+executionToken), bao, folder}
}

func (s site) uri(name string) string { return "openbao+kv2://secret/" + s.folder + "/" + name }

func (s site) write(name string, data m) {
	s.bao.Do(s.T, "POST secret/data/"+s.folder+"/"+name, m{"data": data})
}

func (s site) holds(name, want string) {
	s.T.Helper()
	if got := s.bao.Do(s.T, "GET secret/data/"+s.folder+"/"+name, nil).Get("data.data").Raw; got != want {
		s.T.Fatalf("OpenBao holds %s at %s, want %s", got, name, want)
	}
}

func TestTheEnvironmentsConnectionIsShownMaskedAndIsOneTenants(t *testing.T) {
	s := newSite(t)
	s.OK("GET /v1/stores", nil).Has("data.0.name", "env-openbao").Has("data.0.token", "***ENCRYPTED***")
	s.OK("POST /v1/stores/env-openbao/test", nil).Has("ok", false).Mentions("error", "other")
	s.Do("DELETE /v1/stores/env-openbao", nil).Fails(409, "environment")
	s.With("X-Keyturn-Tenant", "acme").Do(byURI, m{"uri": s.uri("a#k"), "value": "v"}).Fails(501)

	connection := m{"scheme": "openbao+kv2", "allowed": []string{"secret/"}, "address": s.bao.Address, "token": s.bao.Token}
	s.OK("PUT /v1/stores/own", connection)
	s.OK("POST /v1/stores/own/test", nil).Has("ok", true)
	connection["token"] = "mistyped-token"
	s.OK("PUT /v1/stores/own", connection)
	s.OK("POST /v1/stores/own/test", nil).Has("ok", false).Mentions("error", "token")
	s.CheckNoLeak(s.bao.Token, "mistyped-token")
}

func TestAPrefixIsAdoptedOnceAndItsDryRunTellsTheTruth(t *testing.T) {
	s := newSite(t)
	for _, name := range []string{"a", "deep/b", "has space", "taken"} {
		s.write(name, m{"k": "canary " + name})
	}
	s.OK("PUT /v1/secrets/in/taken", m{"data": "mine"})
	request := m{"from": s.uri(""), "prefix": "in", "rotation_policy_id": s.Policy(m{"interval": "30d", "auto_generate": true}), "dry_run": true}
	s.OK("POST /v1/adopt", request).Has("data.#.outcome", `["would_adopt","would_adopt","failed","skipped"]`)
	s.OK("GET /v1/secrets", nil).Has("data.#", 1)

	request["dry_run"] = false
	s.OK("POST /v1/adopt", request).Has("data.#.outcome", `["adopted","adopted","failed","skipped"]`)
	s.OK("GET /v1/secrets/in/deep/b", nil).Has("data", `{"k":"canary deep/b"}`)
	s.OK("GET /v1/status/in/a", nil).Has("version", 1).Has("status", "up_to_date")
	s.OK("POST /v1/adopt", request).Has("data.#.outcome", `["skipped","skipped","failed","skipped"]`)
	s.Do("POST /v1/adopt", m{"from": "openbao+kv2://secret/elsewhere/"}).Fails(400, "from", "allowed")
	s.CheckNoLeak("canary")
}

func TestDriftIsFoundWithoutShowingAValueAndRepairedWithoutAVersion(t *testing.T) {
	s := newSite(t)
	s.OK("PUT /v1/secrets/app/k", m{"data": "right-canary", "stores": []string{s.uri("same#k"), s.uri("edited#k"), s.uri("emptied#k")}})
	s.write("edited", m{"k": "wrong-canary", "other": 1})
	s.write("emptied", m{})
	reader := s.As(s.OK("POST /v1/tokens", m{"name": "n", "actions": []string{"read"}, "prefixes": []string{"app"}}).Text("token"))
	found := reader.OK("POST /v1/drift", m{"path": "app"}).Has("data.#.state", `["in_sync","differs","missing"]`)
	if found.Get(`[@this].#(%"*canary*")`).Exists() {
		t.Errorf("the answer shows a value: %s", found.Raw)
	}
	reader.Do("POST /v1/drift", m{"path": "app", "repair": true}).Fails(403, "rotate")
	s.holds("edited", `{"k":"wrong-canary","other":1}`)

	s.OK("POST /v1/drift", m{"repair": true}).Has("data.#.repaired", `[false,true,true]`)
	s.holds("edited", `{"k":"right-canary","other":1}`)
	s.OK("POST /v1/drift", nil).Has("data.#.state", `["in_sync","in_sync","in_sync"]`).Has("data.0.version", 1)

	s.OK("PUT /v1/stores/down", m{"scheme": "openbao+kv2", "allowed": []string{"secret/" + s.folder + "/same"}, "address": "http://" + testenv.FreeAddr(t), "token": "tttt"})
	s.OK("POST /v1/drift", nil).Has("data.0.state", "unreadable").Mentions("data.0.error", "nothing listens")
	s.CheckNoLeak("canary")
}

func TestTwoValuesThatWouldShareAPathDoNotOverwriteEachOther(t *testing.T) {
	s, dir := newSite(t), t.TempDir()
	s.OK("PUT /v1/stores/dev", m{"scheme": "yaml", "allowed": []string{"/"}, "dir": dir})
	s.OK(byURI, m{"uri": "yaml://app/x#a%2Fb", "value": "first"})
	s.OK(byURI, m{"uri": "yaml://app/x/a#b", "value": "second"})
	s.OK("POST /v1/adopt", m{"from": "yaml://app/"}).Has("data.#.outcome", `["adopted","failed"]`).Mentions("data.1.reason", "same path")
	s.OK("PUT /v1/secrets/other", m{"stores": []string{"yaml://app/x/a#b"}})
	s.OK("POST /v1/open", m{"path": ""}).Has("values.@values.#.current", `["second","first"]`)
}
