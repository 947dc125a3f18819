// Package suite holds the API's contract as checks that need only a client, so the
// same ones can run against keyturn serve and through API Gateway.
//
// The checks run side by side on one deployment, each in a tenant of its own.
package suite

import (
	"crypto/rand"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"keyturn/internal/e2e"
)

type (
	m     = e2e.M
	check = func(*e2e.Client)
)

// Run checks what holds on any deployment. The client is the operator's, and
// something must be running the scheduler and the rotator.
func Run(t *testing.T, operator *e2e.Client) {
	run(t, operator, slices.Concat(secretChecks(), rotationChecks(), policyChecks(), accessChecks(), inputChecks(), applicationChecks()))
}

// run names each subtest after its function. A tenant keeps one check's listings
// and audit trail from another's, which a prefix cannot do for policies and tokens.
func run(t *testing.T, operator *e2e.Client, checks []check) {
	for _, one := range checks {
		name := runtime.FuncForPC(reflect.ValueOf(one).Pointer()).Name()
		t.Run(name[strings.LastIndex(name, ".")+1:], func(t *testing.T) {
			t.Parallel()
			tenant := unique()
			c := operator.For(t).With(tenantHeader, tenant)
			token(c, "", "admin") // a tenant begins with its first token
			one(c)
		})
	}
}

const tenantHeader = "X-Keyturn-Tenant"

func unique() string { return "t" + strings.ToLower(rand.Text()) }

// token returns a client that has only these actions on the prefix.
func token(c *e2e.Client, prefix string, actions ...string) *e2e.Client {
	c.T.Helper()
	return as(c, c.OK("POST /v1/tokens", m{"name": "test", "actions": actions, "prefixes": []string{prefix}}).Text("token"))
}

func as(c *e2e.Client, bearer string) *e2e.Client {
	holder := c.As(bearer)
	holder.Header = c.Header.Clone()
	holder.Header.Del(tenantHeader)
	return holder
}

func put(c *e2e.Client, path string, body any) e2e.Reply {
	c.T.Helper()
	return c.Do("PUT /v1/secrets/"+path, body).Is(200)
}

func get(c *e2e.Client, route string) e2e.Reply {
	c.T.Helper()
	return c.Do("GET /v1/"+route, nil)
}

func open(c *e2e.Client, prefix string) e2e.Reply {
	c.T.Helper()
	return c.Do("POST /v1/open", m{"path": prefix})
}

// generated is the body of a secret that has a value, and makes its next ones.
func generated(data any) m { return m{"data": data, "strategy": m{"type": "generate"}} }

// aged is the body of a secret under a policy, last rotated some time ago.
func aged(policy string, age time.Duration) m {
	return m{"data": "first", "options": m{"rotation_policy_id": policy, "last_rotated_at": time.Now().Add(-age).Format(time.RFC3339)}}
}

const day = 24 * time.Hour

func equal[T comparable](c *e2e.Client, what string, got, want T) {
	c.T.Helper()
	if got != want {
		c.T.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// column returns one field of each item of a listing, joined by spaces.
func column(c *e2e.Client, route, field string) string {
	c.T.Helper()
	var cells []string
	for _, item := range c.All("/v1/" + route) {
		cells = append(cells, item.Get(field).String())
	}
	return strings.Join(cells, " ")
}

// unchanged fails if do leaves a mark. Every change commits with its audit event.
func unchanged(c *e2e.Client, do func()) {
	c.T.Helper()
	state := func() (all string) {
		for _, route := range []string{"audit", "secrets", "rotations", "rotation/policies", "secret-policies", "tokens", "stores"} {
			all += column(c, route, "@this")
		}
		return all
	}
	before := state()
	do()
	if after := state(); after != before {
		c.T.Errorf("something changed: before\n%.2000s\nafter\n%.2000s", before, after)
	}
}

func awaitEvent(c *e2e.Client, path, kind string) e2e.Reply {
	c.T.Helper()
	return c.Await("/v1/audit?path="+path+"&type="+kind, func(r e2e.Reply) bool { return r.Get("data.0").Exists() })
}
