package suite

import (
	"regexp"
	"slices"
	"strings"

	"keyturn/internal/e2e"
)

func accessChecks() []check {
	return []check{
		everyDocumentedRouteNeedsAToken, openAPIIsWhole, eachActionAllowsOnlyItsOwnCalls, aPrefixMatchesWholeSegments,
		tokensAreShownOnceAndCanEnd, noTokenMakesAStrongerOne, tenantsAreApart,
	}
}

func everyDocumentedRouteNeedsAToken(c *e2e.Client) {
	nobody := as(c, "")
	nobody.OK("GET /healthz", nil)
	routes := 0
	for path, methods := range nobody.OK("GET /openapi.json", nil).Get("paths").Map() {
		for method := range methods.Map() {
			if strings.HasPrefix(path, "/v1/") {
				request := strings.ToUpper(method) + " " + strings.NewReplacer("{", "", "}", "").Replace(path)
				nobody.Do(request, nil).Fails(401)
				as(c, "not-a-token").Do(request, nil).Fails(401)
				routes++
			}
		}
	}
	equal(c, "at least 40 routes", routes >= 40, true)
}

func openAPIIsWhole(c *e2e.Client) {
	doc := c.OK("GET /openapi.json", nil).Has("openapi", "3.1.0").Has("paths./v1/rotate.post.responses.202.description", "Accepted")
	for _, ref := range regexp.MustCompile(`#/components/schemas/(\w+)`).FindAllStringSubmatch(doc.Raw, -1) {
		equal(c, ref[0]+" exists", doc.Get("components.schemas."+ref[1]).Exists(), true)
	}
	schema, description := doc.Get("components.schemas.Description"), get(c, "status/"+put(c, "k", m{"data": 1}).Text("path"))
	for name := range description.Map() {
		equal(c, name+" is documented", schema.Get("properties."+name).Exists(), true)
	}
	for _, name := range schema.Get("required").Array() {
		equal(c, name.Str+" is answered", description.Get(name.Str).Exists(), true)
	}
	doc.Has("components.schemas.Policy.properties.grace_period.type", "string").
		Has("components.schemas.Policy.properties.interval.type", `["string","null"]`).
		Has("components.schemas.Description.properties.next_rotation_at.type", `["string","null"]`)
}

func eachActionAllowsOnlyItsOwnCalls(c *e2e.Client) {
	calls := []struct {
		request string
		body    any
		allowed string // beside admin; "-" needs admin on the whole tenant
	}{
		{"GET /v1/secrets/app/k", nil, "read"},
		{"POST /v1/open", m{"path": "app"}, "read"},
		{"GET /v1/status/app/k", nil, "read write rotate audit"},
		{"GET /v1/rotations?path=app/k", nil, "read write rotate audit"},
		{"GET /v1/audit?path=app/k", nil, "audit"},
		{"PUT /v1/secrets/app/new", m{"data": 1}, "write"},
		{"DELETE /v1/secrets/app/new", nil, "write"},
		{"POST /v1/restore", m{"path": "app/new"}, "write"},
		{"PUT /v1/secrets/app/new", m{"strategy": m{"type": "manual"}}, ""},
		{"POST /v1/rotate", m{"path": "app/new", "value": 2}, ""},
		{"POST /v1/rotate", m{"path": "app/k"}, "rotate"},
		{"POST /v1/tokens", m{"name": "n", "actions": []string{"read"}, "prefixes": []string{"app/k"}}, ""},
		{"PUT /v1/secrets/app/k", m{"stores": []string{"aws+sm://app/k"}}, "-"},
		{"POST " + policies, m{"name": "n", "interval": "1d"}, "-"},
		{"GET /v1/secret-policies", nil, "-"},
		{"GET /v1/stores", nil, "-"},
	}
	put(c, "app/k", generated("first"))
	for _, action := range []string{"read", "write", "rotate", "audit", "admin"} {
		holder := token(c, "app", action)
		for _, call := range calls {
			if slices.Contains(strings.Fields(call.allowed), action) || action == "admin" && call.allowed != "-" {
				holder.OK(call.request, call.body)
			} else {
				holder.Do(call.request, call.body).Fails(403)
			}
		}
	}
}

func aPrefixMatchesWholeSegments(c *e2e.Client) {
	put(c, "app/k", m{"data": 1})
	other := put(c, "apple/k", m{"data": 1}).Text("last_rotation_id")
	reader := token(c, "app", "read")
	get(reader, "secrets/apple/k").Fails(403)
	get(reader, "secrets/apple/none").Fails(403)
	get(reader, "rotations/"+other).Fails(403)
	open(reader, "").Fails(403)
	equal(c, "secrets", column(reader, "secrets", "path"), "app/k")
	equal(c, "rotations", column(reader, "rotations", "path"), "app/k")
	get(c, "audit?path=apple/k&type=access.denied").Has("data.0.outcome", "denied")
}

func tokensAreShownOnceAndCanEnd(c *e2e.Client) {
	body := m{"name": "ci", "actions": []string{"read"}, "prefixes": []string{""}}
	made := c.OK("POST /v1/tokens", body)
	listed := get(c, "tokens").Mentions("data", made.Text("id"))
	equal(c, "listed in the clear", strings.Contains(listed.Raw, made.Text("token")), false)
	holder := as(c, made.Text("token"))
	get(holder, "secrets").Is(200)
	c.OK("DELETE /v1/tokens/"+made.Text("id"), nil)
	get(holder, "secrets").Fails(401)

	body["expires_in"] = "1s"
	brief := as(c, c.OK("POST /v1/tokens", body).Text("token"))
	brief.Await("/v1/secrets", func(r e2e.Reply) bool { return r.Status != 200 }).Fails(401, "expired")
}

func noTokenMakesAStrongerOne(c *e2e.Client) {
	grant := func(prefix, lifetime string) m {
		return m{"name": "n", "actions": []string{"admin"}, "prefixes": []string{prefix}, "expires_in": lifetime}
	}
	wide := c.OK("POST /v1/tokens", grant("", "1h")).Text("id")
	admin := as(c, c.OK("POST /v1/tokens", grant("app", "1h")).Text("token"))
	admin.OK("POST /v1/tokens", grant("app/db", "1m"))
	admin.Do("POST /v1/tokens", grant("", "1m")).Fails(403)
	admin.Do("POST /v1/tokens", grant("app", "2h")).Fails(403, "expires_in")
	admin.Do("DELETE /v1/tokens/"+wide, nil).Fails(403)
	equal(c, "managed", column(admin, "tokens", "prefixes.0"), "app app/db")
}

func tenantsAreApart(c *e2e.Client) {
	id := put(c, "k", m{"data": "ours"}).Text("last_rotation_id")
	first := m{"name": "n", "tenant": unique(), "actions": []string{"admin"}, "prefixes": []string{""}}
	them := as(c, as(c, c.Token).OK("POST /v1/tokens", first).Text("token"))
	get(them, "secrets/k").Fails(404)
	get(them, "rotations/"+id).Fails(404)
	put(them, "k", m{"data": "theirs"}).Has("version", 1)
	equal(c, "value", c.Value("k"), "ours")
	get(them.With(tenantHeader, c.Header.Get(tenantHeader)), "secrets/k").Fails(403)
	admin := token(c, "", "admin")
	admin.Do("POST /v1/tokens", first).Fails(403, "operator")
	admin.Do("PUT /v1/stores/aws", m{"scheme": "aws+sm", "allowed": []string{"app/"}}).Fails(403, "operator")
}
