package gate

import (
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tidwall/gjson"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
)

const yes = `{"decision": true, "context": {"decision_id": "d-1", "obligations": [{"type": "audit"}]}}`

// decider gives its answer to the questions that mention the word, and yes to others.
type decider struct {
	rule atomic.Pointer[[2]string]
	last atomic.Pointer[gjson.Result]
}

func (d *decider) answers(word, answer string) { d.rule.Store(&[2]string{word, answer}) }

func (d *decider) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	question, _ := io.ReadAll(r.Body)
	d.last.Store(new(gjson.ParseBytes(question)))
	switch rule := d.rule.Load(); {
	case r.URL.Path != "/access/v1/evaluation" || r.Header.Get("Authorization") != "Bearer pdp-token":
		w.WriteHeader(http.StatusUnauthorized)
	case rule == nil || !strings.Contains(string(question), rule[0]):
		_, _ = io.WriteString(w, yes)
	case rule[1] == "hang":
		<-r.Context().Done()
	case rule[1] == "fail":
		http.Error(w, yes, http.StatusInternalServerError)
	default:
		_, _ = io.WriteString(w, rule[1])
	}
}

func underPDP(t *testing.T) (*e2e.Server, *decider) {
	t.Parallel()
	d := &decider{}
	return serve(t, "KEYTURN_PDP_URL="+testenv.TLS(t).Serve(t, d).URL, "KEYTURN_PDP_TOKEN=pdp-token"), d
}

func TestThePDPIsAskedThePurposeAndItsDecisionIsOnRecord(t *testing.T) {
	s, d := underPDP(t)
	s.OK("PUT /v1/stores/files", m{"scheme": "yaml", "allowed": []string{"/"}, "dir": t.TempDir()})
	s.OK("PUT /v1/secrets/"+path, m{"data": "v", "stores": []string{"yaml://secret/env#K"}})
	d.answers(`"write"`, `{"decision": false}`)
	s.OK("POST /api/secrets/rotate", m{"uri": "yaml://secret/env#K", "value": "value-canary"})
	question := d.last.Load()
	const want = `[{"type":"operator","id":"operator"},{"name":"rotate"},{"type":"secret","id":"yaml://secret/env#K"},"shop/prod/KEY"]`
	if got := question.Get("[subject,action,resource,context.path]").Raw; got != want || strings.Contains(question.Raw, "canary") {
		t.Errorf("the question was %s", question.Raw)
	}
	s.OK("GET /v1/audit?type=SECRET_ROTATED", nil).Has("data.0.decision_id", "d-1")

	d.answers(path, `{"decision": false, "context": {"id": 7}}`)
	s.Do("POST /v1/open", m{"path": "shop"}).Fails(403, "denied it")
	s.OK("GET /v1/audit?limit=1", nil).Has("data.0.path", path).Has("data.0.decision_id", "7")
	s.Do("POST /v1/drift", m{"path": "shop", "repair": true}).Fails(403, "denied it")
	s.Do("POST /v1/rotation/policies/"+s.Policy(m{"interval": "1d"})+"/rotate", m{"secret_paths": []string{path}}).Fails(403, "denied it")
	s.As(token(s.Client, "", "other", "admin").Text("token")).Do("PUT /v1/secrets/shop/x", m{"data": "v"}).Fails(403, "the token does not have")
}

func TestAnythingButAPlainYesRefusesTheRequest(t *testing.T) {
	s, d := underPDP(t)
	for answer, says := range map[string]string{
		`{"decision": false}`:                   "denied it",
		`{"decision": "true"}`:                  "not a decision",
		`{}`:                                    "not a decision",
		`<html>`:                                "not a decision",
		`{"decision": false, "decision": true}`: "not a decision",
		`{"decision": true, "context": {"obligations": [{"type": "mfa"}]}}`: `"mfa"`,
		`{"decision": true, "context": {"obligations": {"mfa": true}}}`:     "not a decision",
		"fail": "answered 500",
		"hang": "timed out",
	} {
		d.answers(`"write"`, answer)
		s.Do("PUT /v1/secrets/"+path, m{"data": "v"}).Fails(403, "policy decision point", says)
	}
	s.OK("GET /v1/secrets", nil).Has("data.#", 0)
	s.OK("GET /v1/audit", nil).Has(`data.#(outcome=="denied")#|#`, 9).Has("data.#", 9)
}
