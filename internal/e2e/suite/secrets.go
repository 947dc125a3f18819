package suite

import (
	"fmt"
	"strings"
	"sync"

	"keyturn/internal/e2e"
)

func secretChecks() []check {
	return []check{
		valuesComeBackExactly, omittedPartsStayAndNullClears, aPutThatChangesNothingWritesNothing, expectedVersionGuardsAPut,
		concurrentPutsAllSucceed, openGivesAPrefixWithPreviousValues, deleteCanBeUndone, permanentDeleteFreesThePath,
		statusFollowsTheClock, listingsPage, readsAreAudited,
	}
}

func valuesComeBackExactly(c *e2e.Client) {
	for i, text := range []string{
		`"plain"`, `""`, `0`, `false`, `-0.0`, `1.10`, `1E400`, `12345678901234567890123`, `[]`, `{}`, `[null,1]`,
		`{"z":1,"a":{"y":null,"b":2}}`, `"<a href='x'>&amp;</a>"`, `"\u00e9 é \ud83d\ude00 \/ \u0000\n"`, "\"\u2028\"", `"***ENCRYPTED***"`,
	} {
		path := fmt.Sprint("app/V", i)
		put(c, path, `{"data": `+text+`}`).Has("version", 1)
		equal(c, "read", get(c, "secrets/"+path).Has("path", path).Has("stale", false).Get("data").Raw, text)
		equal(c, "open", open(c, "app").Get(fmt.Sprint("values.V", i, ".current")).Raw, text)
	}
	get(c, "secrets/app/v0").Fails(404, "app/v0")
}

func omittedPartsStayAndNullClears(c *e2e.Client) {
	policy := c.Policy(m{"interval": "30d"})
	put(c, "k", m{"data": "one", "strategy": m{"type": "generate"}, "metadata": m{"owner": "shop"}, "options": m{"rotation_policy_id": policy}})
	put(c, "k", m{"data": "two"}).Has("version", 2).Has("strategy.type", "generate").Has("metadata.owner", "shop").Has("rotation_policy_id", policy)
	cleared := put(c, "k", m{"strategy": nil, "metadata": nil, "stores": nil, "options": m{"rotation_policy_id": nil}})
	equal(c, "cleared", cleared.Get("[strategy,metadata,rotation_policy_id,next_rotation_at,stores,version]").Raw, "[null,null,null,null,[],2]")
	equal(c, "value", c.Value("k"), "two")
}

func aPutThatChangesNothingWritesNothing(c *e2e.Client) {
	body := aged(c.Policy(m{"interval": "30d"}), day)
	body["strategy"], body["metadata"] = m{"type": "generate", "format": "hex32"}, m{"a": 1}
	put(c, "k", body)
	unchanged(c, func() {
		put(c, "k", body).Has("version", 1)
		put(c, "k", m{}).Has("version", 1)
	})
}

func expectedVersionGuardsAPut(c *e2e.Client) {
	expecting := func(data string, version int) m { return m{"data": data, "options": m{"expected_version": version}} }
	c.Do("PUT /v1/secrets/k", expecting("one", 1)).Fails(409, "expected_version")
	put(c, "k", expecting("one", 0))
	unchanged(c, func() { c.Do("PUT /v1/secrets/k", expecting("two", 0)).Fails(409, "expected_version") })
	put(c, "k", expecting("two", 1)).Has("version", 2)
}

// together sends a request n times at once, each with a body of its own.
func together(c *e2e.Client, n int, request string, body func(i int) m) []e2e.Reply {
	c.T.Helper()
	replies := make([]e2e.Reply, n)
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() {
			var err error
			if replies[i], err = c.Try(request, body(i)); err != nil {
				c.T.Errorf("%s: %v", request, err)
			}
		})
	}
	if wg.Wait(); c.T.Failed() {
		c.T.FailNow()
	}
	return replies
}

func concurrentPutsAllSucceed(c *e2e.Client) {
	const n = 12
	for i, reply := range together(c, n, "PUT /v1/secrets/k", func(i int) m { return m{"data": i} }) {
		get(c, "secrets/k?version="+reply.Is(200).Text("version")).Has("data", i)
	}
	get(c, "status/k").Has("version", n)
}

func openGivesAPrefixWithPreviousValues(c *e2e.Client) {
	for _, path := range []string{"shop/A", "shop/db/B", "shopping/C", "shop.x"} {
		put(c, path, m{"data": "old"})
	}
	put(c, "shop/A", m{"data": "new"})
	put(c, "shop/EMPTY", m{"strategy": m{"type": "manual"}})
	equal(c, "a prefix", open(c, "shop").Get("@ugly").Raw, `{"values":{"A":{"current":"new","previous":"old"},"db/B":{"current":"old"}},"versions":{"shop/A":2,"shop/db/B":1},"public":[]}`)
	open(c, "shop/db/B").Has("values.B.current", "old")
	c.Rotate(m{"path": "shop/A", "value": "newer", "grace_period": "0s"}).Has("status", "success")
	open(c, "shop").Has("values.A", `{"current":"newer"}`)
}

func deleteCanBeUndone(c *e2e.Client) {
	put(c, "app/k", generated("kept"))
	c.OK("DELETE /v1/secrets/app/k", nil)
	get(c, "secrets/app/k").Fails(404, "app/k")
	equal(c, "listed", column(c, "secrets", "path"), "")
	equal(c, "opened", open(c, "app").Get("values.k").Exists(), false)
	c.Do("POST /v1/rotate", m{"path": "app/k"}).Fails(404)
	c.Do("PUT /v1/secrets/app/k", m{"data": "other"}).Fails(409, "restore")
	c.OK("POST /v1/restore", m{"path": "app/k"}).Has("version", 1)
	equal(c, "restored", c.Value("app/k"), "kept")
	c.Rotate(m{"path": "app/k"}).Has("new_version", 2)
	c.Do("POST /v1/restore", m{"path": "app/never"}).Fails(404, "app/never")
}

func permanentDeleteFreesThePath(c *e2e.Client) {
	put(c, "k", generated("one"))
	put(c, "k", m{"data": "two"})
	c.OK("DELETE /v1/secrets/k?permanent=true", nil)
	c.Do("POST /v1/restore", m{"path": "k"}).Fails(404)
	put(c, "k", m{"data": "fresh"}).Has("version", 1).Has("effective_strategy", "manual")
	get(c, "secrets/k?version=2").Fails(404)
	open(c, "k").Has("values.k", `{"current":"fresh"}`)
}

func statusFollowsTheClock(c *e2e.Client) {
	quarterly, daily := c.Policy(m{"interval": "90d"}), c.Policy(m{"interval": "1d"})
	put(c, "free", m{"data": 1}).Has("status", "unscheduled")
	put(c, "fresh", aged(quarterly, 82*day)).Has("status", "up_to_date")
	put(c, "soon", aged(quarterly, 84*day)).Has("status", "due_soon")
	put(c, "late", aged(quarterly, 91*day)).Has("status", "overdue")
	put(c, "half", aged(daily, day/2)).Has("status", "up_to_date")
	put(c, "quarter", aged(daily, day*7/8)).Has("status", "due_soon")
	equal(c, "due soon", column(c, "secrets?status=due_soon", "path"), "quarter soon")
	status := get(c, "status/fresh")
	equal(c, "period", status.Get("next_rotation_at").Time().Sub(status.Get("last_rotated_at").Time()), 90*day)
	equal(c, "in UTC", strings.HasSuffix(status.Text("next_rotation_at"), "Z"), true)
	equal(c, "shows the value", strings.Contains(status.Raw, "first"), false)
}

func listingsPage(c *e2e.Client) {
	for _, path := range []string{"p/a", "p/b", "p/c", "p/d", "p-x", "pp/e"} {
		put(c, path, m{"data": 1})
	}
	first := get(c, "secrets?prefix=p&limit=2").Has("data.#.path", `["p/a","p/b"]`).Has("has_more", true)
	c.OK("DELETE /v1/secrets/p/b?permanent=true", nil) // the cursor's own item
	get(c, "secrets?prefix=p&limit=2&cursor="+first.Text("cursor")).Has("data.#.path", `["p/c","p/d"]`).Has("has_more", false)
	get(c, "rotations?cursor="+first.Text("cursor")).Fails(400, "cursor")
	get(c, "secrets?prefix=none").Has("data", "[]").Has("has_more", false)
}

func readsAreAudited(c *e2e.Client) {
	put(c, "k", m{"data": 1})
	read := get(c, "secrets/k")
	get(c, "audit?path=k&type=secret.read").Has("data.#", 1).Has("data.0.action", "read").Has("data.0.outcome", "success").
		Has("data.0.request_id", read.Header.Get("X-Request-Id"))
	open(c, "")
	get(c, "audit?path=k&type=SECRET_READ").Has("data.#", 2)
	get(c, "audit?since=2100-01-01T00:00:00Z").Has("data.#", 0)
}
