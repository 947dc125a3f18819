package suite

import (
	"fmt"
	"time"

	"keyturn/internal/e2e"
)

func policyChecks() []check {
	return []check{
		policiesHaveDefaults, policyNamesAreUnique, editingAPolicyMovesItsSecrets, cronKeepsItsZone, aPausedPolicyRotatesOnceResumed,
		warningsComeBeforeTheDueTime, secretsAttachAndDetach, aPolicyRotatesAllItsSecrets, everyGeneratorMakesAValue,
		theSecretsOwnSecretPolicyWins, staticValuesAreMasked,
	}
}

const policies = "/v1/rotation/policies"

func policiesHaveDefaults(c *e2e.Client) {
	c.OK("POST "+policies, m{"name": "a", "interval": "30 days", "warn_before": "1d,7d"}).Has("interval_seconds", 2592000).
		Has("grace_period", "48h").Has("after_grace", "deny").Has("warn_before", `["7d","1d"]`).Has("auto_generate", false).
		Has("max_attempts", 8).Has("retry_backoff", "30s").Has("is_active", true).Has("secrets_count", 0)
	id := c.Policy(m{"interval": "1h30m"})
	get(c, "rotation/policies/"+id).Has("grace_period", "1h30m")
	c.OK("PATCH "+policies+"/"+id, m{"grace_period": "0s"}).Has("grace_period", "0s").Has("interval_seconds", 5400)
	c.OK("PATCH "+policies+"/"+id, m{"grace_period": nil, "interval": "24H"}).Has("grace_period", "1d")
	unchanged(c, func() { c.OK("PATCH "+policies+"/"+id, m{"interval": "1d"}) })
}

func policyNamesAreUnique(c *e2e.Client) {
	made := 0
	for _, reply := range together(c, 6, "POST "+policies, func(int) m { return m{"name": "a", "interval": "1d"} }) {
		if reply.Is(201, 409).Status == 201 {
			made++
		}
	}
	equal(c, "policies made", made, 1)
	id := c.Policy(m{"name": "b", "interval": "1d"})
	c.Do("PATCH "+policies+"/"+id, m{"name": "a"}).Fails(409, "name")
	c.OK("PATCH "+policies+"/"+id, m{"name": "c"})
	c.Policy(m{"name": "b", "interval": "1d"})
	equal(c, "names", column(c, "rotation/policies", "name"), "a c b")
}

func editingAPolicyMovesItsSecrets(c *e2e.Client) {
	id := c.Policy(m{"interval": "90d", "auto_generate": true})
	put(c, "old", aged(id, 40*day))
	put(c, "young", aged(id, 10*day))
	c.OK("PATCH "+policies+"/"+id, m{"interval": "30d"}).Has("secrets_count", 2)
	c.AwaitVersion("old", 2)
	young := get(c, "status/young").Has("version", 1)
	equal(c, "period", young.Get("next_rotation_at").Time().Sub(young.Get("last_rotated_at").Time()), 30*day)
}

func cronKeepsItsZone(c *e2e.Client) {
	id := c.Policy(m{"interval": "1d"})
	c.OK("PATCH "+policies+"/"+id, m{"cron": "0 9 1 1 *", "timezone": "Asia/Kolkata", "window": "2h"}).Has("interval", "").Has("window", "2h")
	put(c, "k", aged(id, 0)).Mentions("next_rotation_at", "-01-01T03:30:00Z")
	c.OK("PATCH "+policies+"/"+id, m{"interval": "1d"}).Has("cron", "").Has("timezone", "")
}

func aPausedPolicyRotatesOnceResumed(c *e2e.Client) {
	id := c.Policy(m{"interval": "1d", "auto_generate": true})
	c.OK("POST "+policies+"/"+id+"/disable", nil).Has("is_active", false)
	put(c, "k", aged(id, 10*day)).Has("status", "paused")
	put(c, "witness", aged(c.Policy(m{"interval": "1d", "auto_generate": true}), 2*day))
	c.AwaitVersion("witness", 2) // the scheduler has been by
	get(c, "status/k").Has("version", 1)
	c.OK("POST "+policies+"/"+id+"/enable", nil).Has("is_active", true)
	c.AwaitVersion("k", 2).Has("status", "up_to_date")
	get(c, "rotations?path=k").Has("data.#", 2).Has("data.0.trigger", "schedule").Has("data.0.actor", "scheduler")
}

func warningsComeBeforeTheDueTime(c *e2e.Client) {
	put(c, "k", aged(c.Policy(m{"interval": "30d", "warn_before": []string{"7d", "1d"}}), 23*day-time.Second))
	awaitEvent(c, "k", "rotation.due").Has("data.#", 1).Has("data.0.warn_before", "7d")
}

func secretsAttachAndDetach(c *e2e.Client) {
	id := c.Policy(m{"interval": "30d"})
	for _, path := range []string{"app/a", "app/b"} {
		put(c, path, m{"data": 1})
		c.OK("POST "+policies+"/"+id+"/secrets", m{"secret_path": path}).Has("rotation_policy_id", id)
	}
	c.Do("POST "+policies+"/"+id+"/secrets", m{"secret_path": "app/none"}).Fails(404, "app/none")
	c.Do("DELETE "+policies+"/"+c.Policy(m{"interval": "1d"})+"/secrets/app/a", nil).Fails(404)
	c.OK("DELETE "+policies+"/"+id+"/secrets/app/a", nil)
	get(c, "rotation/policies/"+id).Has("secrets_count", 1)
	c.OK("DELETE "+policies+"/"+id, nil)
	get(c, "rotation/policies/"+id).Fails(404, id)
	equal(c, "statuses", column(c, "secrets", "status"), "unscheduled unscheduled")
	get(c, "status/app/b").Has("rotation_policy_id", "")
}

func aPolicyRotatesAllItsSecrets(c *e2e.Client) {
	id := c.Policy(m{"interval": "30d", "auto_generate": true})
	rotate := func(body m) e2e.Reply {
		job := c.Do("POST "+policies+"/"+id+"/rotate", body).Is(202).Text("id")
		return c.Await("/v1/jobs/"+job, func(r e2e.Reply) bool { return r.Text("status") == "success" })
	}
	for _, path := range []string{"a", "b", "manual"} {
		put(c, path, aged(id, 0))
	}
	put(c, "manual", m{"strategy": m{"type": "manual"}})
	put(c, "outside", generated("first"))
	rotate(m{}).Has("started", 3)
	c.AwaitVersion("a", 2)
	c.AwaitVersion("b", 2)
	awaitEvent(c, "manual", "rotation.due").Has("data.0.due_now", true)
	rotate(m{"secret_paths": []string{"b", "b"}, "grace_period": "0s"}).Has("started", 1)
	c.AwaitVersion("b", 3)
	get(c, "secrets/b?version=2").Fails(410)
	equal(c, "versions", column(c, "secrets", "version"), "2 3 1 1")
	get(c, "rotation/policies/"+id+"/history?status=success").Has(`data.#(trigger=="policy")#|#`, 3)
}

func secretPolicy(c *e2e.Client, fields ...m) string {
	c.T.Helper()
	return c.OK("POST /v1/secret-policies", m{"name": unique(), "fields": fields}).Text("id")
}

func field(name, generator string, config m) m {
	return m{"name": name, "generator": generator, "config": config}
}

func everyGeneratorMakesAValue(c *e2e.Client) {
	cases := []struct {
		generator string
		config    m
		pattern   string
	}{
		{"random", m{"length": 9, "alphabet": "abc1", "exclude": "c", "require_digit": 2}, `[ab1]{9}`},
		{"hex", m{"length": 7}, `[0-9a-f]{7}`},
		{"uuid", m{"version": 7}, `.{14}7.{21}`},
		{"template", m{"template": "k_{{random:3}}_{{hex:2}}_{{uuid}}_{{timestamp}}"}, `k_\w{3}_[0-9a-f]{2}_.{36}_\d{10}`},
		{"passphrase", m{}, `[a-z]+(-[a-z]+){5}`},
		{"rsa_keypair", m{"bits": 2048}, `.*BEGIN PRIVATE KEY.*BEGIN PUBLIC KEY.*`},
		{"ec_keypair", m{"curve": "P-384"}, `.*BEGIN PRIVATE KEY.*BEGIN PUBLIC KEY.*`},
		{"ssh_keypair", m{"key_type": "ed25519"}, `.*OPENSSH PRIVATE KEY.*ssh-ed25519 .*`},
		{"bcrypt_hash", m{"cost": 4}, `.*"hash":"\$2a\$04\$.*`},
		{"static", m{"value": "app"}, `app`},
	}
	var fields []m
	for _, one := range cases {
		fields = append(fields, field(one.generator, one.generator, one.config))
	}
	put(c, "k", m{"strategy": m{"type": "generate"}, "options": m{"secret_policy_id": secretPolicy(c, fields...)}})
	c.AwaitVersion("k", 1)
	value := get(c, "secrets/k")
	for _, one := range cases {
		matches(c, value.Text("data."+one.generator), one.pattern)
	}
}

func theSecretsOwnSecretPolicyWins(c *e2e.Client) {
	short, long := secretPolicy(c, field("v", "hex", m{"length": 8})), secretPolicy(c, field("v", "hex", m{"length": 40}))
	policy := c.Policy(m{"interval": "30d", "auto_generate": true, "secret_policy_id": short})
	for length, own := range map[int]any{8: nil, 40: long} {
		path := fmt.Sprint("k", length)
		put(c, path, m{"options": m{"rotation_policy_id": policy, "secret_policy_id": own}})
		c.AwaitVersion(path, 1)
		equal(c, "length", len(c.Value(path)), length)
	}
	c.Do("DELETE /v1/secret-policies/"+short, nil).Fails(409)
	c.Do("DELETE /v1/secret-policies/"+long, nil).Fails(409)
	put(c, "k40", m{"options": m{"secret_policy_id": nil}})
	c.OK("DELETE /v1/secret-policies/"+long, nil)
	equal(c, "left", column(c, "secret-policies", "id"), short)
}

func staticValuesAreMasked(c *e2e.Client) {
	id := secretPolicy(c, field("user", "static", m{"value": "hidden"}), field("password", "hex", nil))
	shown := get(c, "secret-policies/"+id).Has("fields.0.config.value", "***ENCRYPTED***")
	c.OK("PUT /v1/secret-policies/"+id, `{"name": "renamed", "fields": `+shown.Text("fields")+`}`).Has("name", "renamed")
	put(c, "k", m{"strategy": m{"type": "generate"}, "options": m{"secret_policy_id": id}})
	c.AwaitVersion("k", 1)
	get(c, "secrets/k").Has("data.user", "hidden")
}
