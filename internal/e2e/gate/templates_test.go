package gate

import (
	"testing"
)

func TestATemplateNeedsAndRecordsAReadOfEachInput(t *testing.T) {
	s, d := underPDP(t)
	s.OK("PUT /v1/secrets/vault/KEY", m{"data": "deep"})
	s.OK("PUT /v1/secrets/shop/INNER", m{"template": "${/vault/KEY}"})
	s.OK("PUT /v1/secrets/shop/OUTER", m{"template": "${INNER}${INNER}"})

	shop := s.As(s.OK("POST /v1/tokens", m{"name": "shop", "actions": []string{"read", "write"}, "prefixes": []string{"shop"}}).Text("token"))
	shop.Do("GET /v1/secrets/shop/OUTER", nil).Fails(403, `"shop/OUTER"`, `"vault/KEY"`)
	shop.Do("POST /v1/open", m{"path": "shop"}).Fails(403, "the template", `"vault/KEY"`)
	shop.Do("PUT /v1/secrets/shop/MINE", m{"template": "${OUTER}"}).Fails(403, `"vault/KEY"`)
	shop.Do("PUT /v1/secrets/shop/MINE", m{"template": "${/vault/NONE}"}).Fails(403, `"vault/NONE"`)
	writer := s.As(s.OK("POST /v1/tokens", m{"name": "writer", "actions": []string{"write"}, "prefixes": []string{"shop", "vault"}}).Text("token"))
	writer.Do("PUT /v1/secrets/shop/MINE", m{"template": "${/vault/KEY}"}).Fails(403, "read")
	writer.Do("GET /v1/secrets/shop/INNER?version=template", nil).Is(403)

	const reads = "/v1/audit?type=SECRET_READ&path="
	for request, body := range map[string]any{"GET /v1/secrets/shop/OUTER": nil, "POST /v1/open": m{"path": "shop"}} {
		before := map[string]int{}
		for _, path := range []string{"vault/KEY", "shop/INNER", "shop/OUTER"} {
			before[path] = len(s.All(reads + path))
		}
		s.OK(request, body)
		for path, n := range before {
			s.OK("GET "+reads+path, nil).Has("data.#", n+1).Has("data.0.decision_id", "d-1")
		}
	}

	d.answers("vault/KEY", `{"decision": false}`)
	s.Do("GET /v1/secrets/shop/OUTER", nil).Fails(403, `"shop/OUTER"`, "denied it")
	s.Do("POST /v1/open", m{"path": "shop/OUTER"}).Fails(403, `"shop/OUTER"`, "denied it")
	s.Do("PUT /v1/secrets/shop/MINE", m{"template": "${OUTER}"}).Fails(403, "denied it")
}
