// Package gate tests who gets in: every route against every wrong caller, OIDC
// workloads, the policy decision point, and the walls between tenants.
package gate

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

type m = e2e.M

const path = "shop/prod/KEY"

func serve(t testing.TB, env ...string) *e2e.Server {
	return e2e.Serve(t, append(env, "KEYTURN_CA_FILE="+testenv.TLS(t).CAFile)...)
}

func token(c *e2e.Client, tenant, prefix string, actions ...string) e2e.Reply {
	c.T.Helper()
	return c.OK("POST /v1/tokens", m{"name": "n", "tenant": tenant, "actions": actions, "prefixes": []string{prefix}})
}

// furnish gives the default tenant one of everything, each marked "private", and
// returns what fills in the routes that name them, by the start of the route.
func furnish(t *testing.T, s *e2e.Server) map[string]string {
	url := "https://" + testenv.FreeAddr(t)
	policy := s.Policy(m{"name": "private", "interval": "30d"})
	s.OK("PUT /v1/stores/files", m{"scheme": "yaml", "allowed": []string{"private/", "shared/"}, "dir": t.TempDir()})
	saved := s.OK("PUT /v1/secrets/"+path, m{
		"data": "private", "metadata": m{"note": "private"}, "stores": []string{"yaml://shared/env#K"}, "options": m{"rotation_policy_id": policy},
	})
	job := "/v1/jobs/" + s.OK("POST /v1/rotation/policies/"+s.Policy(m{"interval": "30d"})+"/rotate", nil).Text("id")
	rule := m{"claims": m{"sub": "private"}, "actions": []string{"read"}, "prefixes": []string{""}}
	return map[string]string{
		"/v1/rotation/policies": policy, "/v1/rotations": saved.Text("last_rotation_id"),
		"/v1/jobs":            s.Await(job, func(r e2e.Reply) bool { return r.Text("status") != "pending" }).Text("id"),
		"/v1/secret-policies": s.OK("POST /v1/secret-policies", m{"name": "private", "fields": []m{{"name": "f", "generator": "uuid"}}}).Text("id"),
		"/v1/webhooks":        s.OK("POST /v1/webhooks", m{"name": "private", "url": url}).Text("id"),
		"/v1/issuers":         s.OK("POST /v1/issuers", m{"name": "private", "issuer": url, "audience": "a", "rules": []m{rule}}).Text("id"),
		"/v1/consumers":       s.OK("POST /v1/consumers", m{"name": "private", "holds": m{path: 1}}).Text("id"),
		"/v1/tokens":          token(s.Client, "", "shop/private", "read").Text("id"),
	}
}

// aims has a good request on the furniture for each operation that names its path
// in its query or body. Without one here, such a route fails the test.
func aims() map[string]any {
	named := m{"path": path}
	return map[string]any{
		"open": named, "rotate": named, "rollback": named, "restoreSecret": named, "confirmSecret": named, "drift": named, "check": named,
		"rotateByURI": m{"uri": "yaml://shared/env#K", "value": "stolen"},
		"createToken": m{"name": "n", "actions": []string{"read"}, "prefixes": []string{"shop"}},
		"acknowledge": named, "listVendorKeys": named, "reportConsumer": m{"name": "n", "holds": m{path: 1}}, "listConsumers": "?path=" + path,
		"listSecrets": "?prefix=shop", "watch": "?prefix=shop", "listRotations": "?path=" + path, "listAudit": "?path=" + path,
	}
}

// open lists the operations that need no token, and anywhere those that any right
// on any prefix is enough for, as they show only what that right covers.
const (
	open     = "health jwks jwksUnderOIDC discovery discoveryUnderOIDC"
	anywhere = "whoami getPause previewSchedule listDue listTokens listStrategies listStoreKinds listVendors"
)

type operation struct {
	gjson.Result
	request string
	body    any
}

func operations(s *e2e.Server, ids map[string]string) (all []operation) {
	for route, methods := range s.OK("GET /openapi.json", nil).Get("paths").Map() {
		kind, _, _ := strings.Cut(route, "/{id}")
		url := strings.NewReplacer("{id}", ids[kind], "{path}", path, "{name}", "files",
			"{project}", "shop", "{env}", "prod", "{provider}", "keyturn", "{key}", "KEY").Replace(route)
		for method, op := range methods.Map() {
			body := aims()[op.Get("operationId").Str]
			query, isQuery := body.(string)
			if isQuery {
				body = nil
			}
			all = append(all, operation{op, strings.ToUpper(method) + " " + url + query, body})
		}
	}
	return all
}

func (op operation) among(ids string) bool {
	return slices.Contains(strings.Fields(ids), op.Get("operationId").Str)
}

func TestEveryRouteRefusesEveryWrongCaller(t *testing.T) {
	t.Parallel()
	s := serve(t)
	all := operations(s, furnish(t, s))
	expired := s.As(s.OK("POST /v1/tokens", m{"name": "n", "actions": []string{"admin"}, "prefixes": []string{""}, "expires_in": "1s"}).Text("token"))
	expired.Await("/v1/whoami", func(r e2e.Reply) bool { return r.Status == 401 })
	revoked := token(s.Client, "", "", "admin")
	s.OK("DELETE /v1/tokens/"+revoked.Text("id"), nil)
	neighbour := s.As(token(s.Client, "", "shop-next-door", "admin").Text("token"))
	stranger := s.As(token(s.Client, "acme", "", "admin").Text("token"))
	before := state(s)

	for _, op := range all {
		t.Run(op.Get("operationId").Str, func(t *testing.T) {
			if op.among(open) {
				s.For(t).As("").OK(op.request, nil)
				return
			}
			recorded := len(s.For(t).All("/v1/audit"))
			for _, nobody := range []*e2e.Client{s.As(""), s.As("made-up"), expired, s.As(revoked.Text("token"))} {
				nobody.For(t).Do(op.request, op.body).Fails(401)
			}
			if len(s.For(t).All("/v1/audit")) != recorded {
				t.Error("a caller with no valid token wrote to the table")
			}
			denied := func(c *e2e.Client) {
				t.Helper()
				id := c.For(t).Do(op.request, op.body).Fails(403).Text("error.request_id")
				s.For(t).OK("GET /v1/audit?limit=1", nil).Has("data.0.outcome", "denied").Has("data.0.request_id", id)
			}
			if others := otherActions(t, op); len(others) > 0 {
				denied(s.As(token(s.For(t), "", "", others...).Text("token")))
			}
			if !op.among(anywhere) {
				denied(neighbour)
			}
			stranger.For(t).With("X-Keyturn-Tenant", "default").Do(op.request, op.body).Fails(403)
			for _, outsider := range []*e2e.Client{neighbour, stranger} { // a vendor's help speaks of private keys
				if reply := outsider.For(t).Do(op.request, op.body); strings.Contains(reply.Body, "private") && !op.among("listVendors") || reply.Status == 500 {
					t.Errorf("an outsider got %d %s", reply.Status, reply.Body)
				}
			}
		})
	}
	if after := state(s); after != before || s.Value(path) != "private" {
		t.Errorf("something changed: before\n%s\nafter\n%s", before, after)
	}
}

// otherActions returns those that the route's own rule does not name.
func otherActions(t *testing.T, op operation) []string {
	others, rule := map[string]bool{"read": true, "write": true, "rotate": true, "audit": true}, op.Get("x-access.any_of").Array()
	if len(rule) == 0 {
		t.Fatal("the route has no rule")
	}
	for _, action := range rule {
		delete(others, action.Str)
	}
	return slices.Sorted(maps.Keys(others))
}

func state(s *e2e.Server) (all string) {
	for _, listing := range strings.Fields("secrets rotations rotation/policies secret-policies stores webhooks issuers signing-keys consumers") {
		all += s.OK("GET /v1/"+listing, nil).Raw
	}
	return all + s.OK("GET /v1/tokens", nil).Text(`data.#(prefixes.0=="shop/private").id`)
}

func TestTenantsShareNoNameCursorOrReference(t *testing.T) {
	t.Parallel()
	s := serve(t)
	var cursor, ref string
	for _, tenant := range []string{"acme", "acme-2"} {
		c := s.As(token(s.Client, tenant, "", "admin").Text("token"))
		c.OK("POST /v1/rotation/policies", m{"name": "same", "interval": "30d"})
		c.OK("PUT /v1/secrets/a", m{"data": tenant}).Has("version", 1)
		c.OK("PUT /v1/secrets/b", m{"data": tenant})
		if cursor != "" {
			c.Do("GET /v1/secrets?cursor="+cursor, nil).Fails(400, "cursor")
		}
		own := c.OK("GET /v1/audit?path=a", nil).Has("data.#", 2).Text("data.0.resource_ref")
		if own == cmp.Or(ref, "none") {
			t.Error("one path has the same reference in two tenants")
		}
		cursor, ref = c.OK("GET /v1/secrets?limit=1", nil).Text("cursor"), own
	}
}
