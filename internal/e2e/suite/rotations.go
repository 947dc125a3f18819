package suite

import (
	"regexp"
	"time"

	"keyturn/internal/e2e"
)

func rotationChecks() []check {
	return []check{
		rotationsAreRecorded, generateMakesEachFormat, generateReplacesOneField, manualNeedsAValue, anIdempotencyKeyMakesOneVersion,
		rollbackRestoresThePreviousValue, graceEndsInDenial, graceEndsInAFlag, theDueListIsSoonestFirst,
	}
}

func matches(c *e2e.Client, text, pattern string) {
	c.T.Helper()
	if !regexp.MustCompile("^" + pattern + "$").MatchString(text) {
		c.T.Errorf("%.200q does not match %s", text, pattern)
	}
}

func rotationsAreRecorded(c *e2e.Client) {
	put(c, "k", generated("first"))
	r := c.Rotate(m{"path": "k"}).Has("status", "success").Has("path", "k").Has("trigger", "request").Has("strategy", "generate").
		Has("attempts", 1).Has("old_version", 1).Has("new_version", 2)
	equal(c, "ends before it starts", r.Get("finished_at").Time().Before(r.Get("started_at").Time()), false)
	equal(c, "history", column(c, "rotations?path=k", "trigger"), "request put")
	equal(c, "failures", column(c, "rotations?status=failed", "id"), "")
	get(c, "secrets/k?version=1").Has("data", "first").Has("stale", false)
	get(c, "secrets/k?version=pending").Fails(404)
	ends := get(c, "audit?path=k&type=secret.rotated").Has("data.0.new_version", 2).Get("data.0.grace_period_ends").Time()
	equal(c, "grace with no policy", ends.Sub(r.Get("finished_at").Time()).Round(time.Minute), 2*day)
	c.Do("POST /v1/rotations/"+r.Text("id")+"/cancel", nil).Fails(409)
	c.Do("POST /v1/rotations/"+r.Text("id")+"/retry", nil).Fails(409)
	get(c, "rotations/rot_none").Fails(404, "rot_none")
}

func generateMakesEachFormat(c *e2e.Client) {
	formats := map[string]string{
		"uuid": `[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}`, "hex32": `[0-9a-f]{32}`,
		"base64-32": `[A-Za-z0-9+/]{43}=`, "alphanumeric-32": `[A-Za-z0-9]{32}`,
	}
	for format, pattern := range formats {
		put(c, format, m{"strategy": m{"type": "generate", "format": format}})
		c.AwaitVersion(format, 1) // with no value, it is due at once
		matches(c, c.Value(format), pattern)
	}
}

func generateReplacesOneField(c *e2e.Client) {
	put(c, "k", `{"data": {"z":1.10,"password":"old","a":"<"}, "strategy": {"type": "generate", "field": "password"}}`)
	c.Rotate(m{"path": "k"}).Has("status", "success")
	matches(c, c.Value("k"), `\{"z":1\.10,"password":"[A-Za-z0-9]{32}","a":"<"\}`)
}

func manualNeedsAValue(c *e2e.Client) {
	put(c, "k", aged(c.Policy(m{"interval": "30d", "grace_period": "1s"}), 31*day))
	awaitEvent(c, "k", "rotation.due").Has("data.0.due_now", true)
	awaitEvent(c, "k", "rotation.overdue")
	c.Do("POST /v1/rotate", m{"path": "k"}).Fails(400, "value")
	c.Rotate(m{"path": "k", "value": "second"}).Has("status", "success")
	get(c, "status/k").Has("status", "up_to_date").Has("version", 2)
	equal(c, "value", c.Value("k"), "second")
}

func anIdempotencyKeyMakesOneVersion(c *e2e.Client) {
	put(c, "k", generated("first"))
	put(c, "other", generated("first"))
	keyed := c.With("Idempotency-Key", "deploy-7")
	replies := together(keyed, 8, "POST /v1/rotate", func(int) m { return m{"path": "k"} })
	id := replies[0].Text("id")
	for _, reply := range replies {
		reply.Is(202).Has("id", id)
	}
	c.AwaitVersion("k", 2)
	keyed.Rotate(m{"path": "k"}).Has("id", id).Has("status", "success")
	keyed.Do("POST /v1/rotate", m{"path": "other"}).Fails(409, "Idempotency-Key")
	keyed.Do("POST /v1/rotate", m{"path": "k", "value": "mine"}).Fails(409, "Idempotency-Key")
	c.With("Idempotency-Key", "deploy-8").Rotate(m{"path": "k"}).Has("new_version", 3)
}

func rollbackRestoresThePreviousValue(c *e2e.Client) {
	put(c, "k", generated("good"))
	c.Do("POST /v1/rollback", m{"path": "k"}).Fails(409)
	put(c, "k", m{"data": "bad"})
	c.OK("POST /v1/rollback", m{"path": "k"}).Has("trigger", "rollback")
	c.AwaitVersion("k", 3)
	open(c, "k").Has("values.k", `{"current":"good","previous":"bad"}`)
	c.Rotate(m{"path": "k", "grace_period": "0s"})
	c.Do("POST /v1/rollback", m{"path": "k"}).Fails(409, "grace")
	for _, version := range []string{"1", "2", "3"} { // the older graces were cut short too
		get(c, "secrets/k?version="+version).Fails(410)
	}
}

func graceEndsInDenial(c *e2e.Client) {
	put(c, "k", aged(c.Policy(m{"interval": "30d", "grace_period": "1s"}), 0))
	put(c, "k", m{"data": "second"})
	c.Await("/v1/secrets/k?version=1", func(r e2e.Reply) bool { return r.Status != 200 }).Fails(410, "grace")
	open(c, "k").Has("values.k", `{"current":"second"}`)
	awaitEvent(c, "k", "secret.revoked")
}

func graceEndsInAFlag(c *e2e.Client) {
	put(c, "k", aged(c.Policy(m{"interval": "30d", "grace_period": "0s", "after_grace": "flag"}), 0))
	put(c, "k", m{"data": "second"})
	get(c, "secrets/k?version=1").Has("data", "first").Has("stale", true)
	get(c, "audit?path=k&type=secret.read").Has("data.0.stale", true)
	open(c, "k").Has("values.k", `{"current":"second"}`)
}

func theDueListIsSoonestFirst(c *e2e.Client) {
	monthly, weekly := c.Policy(m{"interval": "30d"}), c.Policy(m{"interval": "1w"})
	put(c, "a-far", aged(monthly, 25*day))
	put(c, "b-tonight", aged(monthly, 30*day-12*time.Hour))
	put(c, "c-next", aged(weekly, 7*day-time.Hour))
	put(c, "d-late", aged(monthly, 31*day))
	put(c, "e-never", m{"data": 1})
	for query, want := range map[string]string{
		"": "d-late c-next b-tonight", "?within_hours=200": "d-late c-next b-tonight a-far", "?within_hours=0": "d-late",
		"?include_overdue=false": "c-next b-tonight", "?policy_id=" + weekly: "c-next",
	} {
		equal(c, "due"+query, column(c, "rotation/due"+query, "path"), want)
	}
	cursor := get(c, "rotation/due?limit=2").Has("has_more", true).Text("cursor")
	get(c, "rotation/due?limit=2&cursor="+cursor).Has("data.#.path", `["b-tonight"]`)
}
