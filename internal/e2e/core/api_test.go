// Package core tests and measures keyturn serve from outside: the API's contract,
// the process and its folder, and Secrets Manager on moto.
package core

import (
	"fmt"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/e2e/seed"
	"keyturn/internal/e2e/suite"
	"keyturn/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

type m = e2e.M

func TestAPI(t *testing.T) {
	t.Parallel()
	suite.Run(t, e2e.Serve(t, "TZ=Pacific/Auckland").Client)
}

func TestAnOpenIsLimitedTo1000Secrets(t *testing.T) {
	t.Parallel()
	s := e2e.ServeDir(t, seed.Secrets(t, 1000, 0))
	s.OK("POST /v1/open", m{"path": "load"}).Has("values.@keys.#", 1000)
	s.OK("PUT /v1/secrets/load/more", m{"data": 1})
	s.Do("POST /v1/open", m{"path": "load"}).Fails(413, "1,000")
	s.OK("GET /v1/secrets?limit=1000", nil).Has("data.#", 1000).Has("has_more", true)
}

func TestNoValueLeaks(t *testing.T) {
	t.Parallel()
	s := e2e.Serve(t)
	const given, mistyped = "given-canary-value", "mistyped-canary-value"
	recipe := s.OK("POST /v1/secret-policies", m{"name": "n", "fields": []m{{"name": "f", "generator": "static", "config": m{"value": "static-canary"}}}})
	s.OK("PUT /v1/secrets/k", m{"data": given, "strategy": m{"type": "generate"}, "options": m{"handle": "handle-canary"}})
	s.Rotate(m{"path": "k"})
	made := s.Value("k")
	s.With("Idempotency-Key", "1").Rotate(m{"path": "k", "value": "supplied-canary"})
	s.OK("POST /v1/rollback", m{"path": "k"})
	s.OK("PUT /v1/secrets/k", m{"options": m{"secret_policy_id": recipe.Text("id")}})
	s.Rotate(m{"path": "k"}).Has("status", "success")
	token := s.OK("POST /v1/tokens", m{"name": "n", "actions": []string{"read"}, "prefixes": []string{""}}).Text("token")
	for _, body := range []string{`{"data": %s}`, `{"data": "%s`, `{"data": "%s\q"}`, `"%s"`, `{"data": "%s", "options": 1}`, `{"options": "%s"}`} {
		if reply := s.Do("PUT /v1/secrets/k", fmt.Sprintf(body, mistyped)).Fails(400); reply.Get(`[error.message].#(%"*canary*")`).Exists() {
			t.Errorf("the error repeats the value: %s", reply.Raw)
		}
	}
	s.CheckNoLeak("canary", made, token, e2e.OperatorToken)
}
