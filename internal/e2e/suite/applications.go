package suite

import (
	"keyturn/internal/e2e"
)

func applicationChecks() []check {
	return []check{aTemplateFollowsItsInput, aConsumerHoldsTheOldValue, aTagChangesWithWhatItsCallerSees}
}

func aTemplateFollowsItsInput(c *e2e.Client) {
	put(c, "shared/DB", m{"data": m{"user": "app", "password": "p@ss"}, "derived": m{"login": "${#user}:${#password|url}"}})
	put(c, "app/URL", m{"template": "pg://${/shared/DB#login}@db"})
	first := get(c, "secrets/app/URL").Has("data", "pg://app:p%40ss@db").Get("version").Int()
	put(c, "shared/DB", m{"data": m{"user": "app", "password": "next"}})
	open(c, "app").Has("values.URL.current", "pg://app:next@db").Has("versions.shared/DB", 2)
	equal(c, "the version has risen", get(c, "status/app/URL").Get("version").Int() > first, true)
	token(c, "app", "read").Do("GET /v1/secrets/app/URL", nil).Fails(403)
}

func aConsumerHoldsTheOldValue(c *e2e.Client) {
	policy := c.Policy(m{"interval": "30d", "grace_period": "1s", "wait_for_consumers": "1h"})
	put(c, "app/KEY", m{"data": "old", "options": m{"rotation_policy_id": policy}})
	id := token(c, "app", "read").OK("POST /v1/consumers", m{"name": "web-1", "holds": m{"app/KEY": 1}}).Text("id")
	put(c, "app/KEY", m{"data": "new"})
	awaitEvent(c, "app/KEY", "revocation.held")
	get(c, "secrets?attention=true").Has("data.0.held_by.0", "web-1").Has("data.0.attention.0.kind", "held_for_consumers")
	get(c, "secrets/app/KEY?version=1").Has("data", "old")
	c.OK("DELETE /v1/consumers/"+id, nil)
	awaitEvent(c, "app/KEY", "secret.revoked")
	get(c, "secrets/app/KEY?version=1").Fails(410)
}

func aTagChangesWithWhatItsCallerSees(c *e2e.Client) {
	put(c, "shared/DB", m{"data": "one"})
	put(c, "app/mine/URL", m{"template": "${/shared/DB}"})
	watcher, last := token(c, "app/mine", "read"), ""
	after := func(what string, want bool) {
		c.T.Helper()
		tag := get(watcher, "watch?prefix=app").Is(200).Text("tag")
		equal(c, "the tag changes with "+what, tag != last, want)
		last = tag
	}
	after("the first call", true)
	put(c, "app/theirs/KEY", m{"data": "v"})
	after("a secret that it may not see", false)
	put(c, "app/mine/URL", m{"metadata": m{"owner": "shop"}})
	after("metadata", false)
	put(c, "shared/DB", m{"data": "two"})
	after("a template's input", true)
	put(c, "app/mine/KEY", m{"data": "v"})
	after("a new secret", true)
	c.OK("DELETE /v1/secrets/app/mine/KEY?permanent=true", nil)
	put(c, "app/mine/KEY", m{"data": "another"})
	after("a secret that is made anew", true)
	c.OK("DELETE /v1/secrets/app/mine/KEY", nil)
	after("a delete", true)
	get(watcher, "watch?prefix=app&also=shared/DB").Fails(403)
	get(watcher, "watch?prefix=app&wait=51").Fails(400, "wait")
}
