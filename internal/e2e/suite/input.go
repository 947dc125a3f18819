package suite

import (
	"fmt"
	"slices"
	"strings"

	"keyturn/internal/e2e"
)

func inputChecks() []check {
	return []check{
		badSecretsAreRefused, badPathsAreRefused, badPoliciesAreRefused, badGeneratorsAreRefused, badRequestsAreRefused,
		sizesAreLimited, anOpenIsLimitedTo5MiB,
	}
}

// refused sends each body, and wants a 400 that holds the text beside it.
func refused(c *e2e.Client, request string, bodies map[string]string) {
	c.T.Helper()
	unchanged(c, func() {
		for body, text := range bodies {
			reply := c.Do(request, body)
			if reply.Status != 400 || reply.Text("error.code") != "invalid" || !strings.Contains(reply.Text("error.message"), text) {
				c.T.Errorf("%.80s %s: got %d %.300s, want 400 with %q", request, body, reply.Status, reply.Raw, text)
			}
		}
	})
}

func badSecretsAreRefused(c *e2e.Client) {
	put(c, "old", m{"data": "kept"})
	for _, path := range []string{"old", "new"} {
		refused(c, "PUT /v1/secrets/"+path, map[string]string{
			`{"data": `: "JSON", `{"data": 1} x`: "JSON", `[1]`: "object", `null`: "object", "{\"data\": \"\xff\"}": "UTF-8",
			`{"dta": 1}`: "dta", `{"Data": 1}`: "Data", `{"data": 1, "data": 2}`: "data", `{"data": null}`: "data",
			`{"data": 1, "metadata": []}`:                              "metadata",
			`{"data": 1, "stores": "aws+sm://a/b"}`:                    "stores",
			`{"data": 1, "stores": ["aws+sm://a/../b"]}`:               "stores",
			`{"data": 1, "strategy": {}}`:                              "strategy",
			`{"data": 1, "strategy": {"type": "magic"}}`:               "strategy.type",
			`{"strategy": {"type": "generate", "format": "md5"}}`:      "format",
			`{"strategy": {"type": "generate", "size": 3}}`:            "size",
			`{"data": 1, "options": {"rotation_policy_id": "pol_no"}}`: "rotation_policy_id",
			`{"data": 1, "options": {"secret_policy_id": "spol_no"}}`:  "secret_policy_id",
			`{"data": 1, "options": {"last_rotated_at": "yesterday"}}`: "options.last_rotated_at",
			`{"data": 1, "options": {"expected_version": "1"}}`:        "options.expected_version",
		})
	}
}

func badPathsAreRefused(c *e2e.Client) {
	for _, path := range []string{"", "a//b", "a/./b", "a/../b", "/a", "a/", "a%20b", "caf%C3%A9", strings.Repeat("a/", 10) + "a", strings.Repeat("a", 513)} {
		refused(c, "PUT /v1/secrets/"+path, map[string]string{`{"data": 1}`: "path"})
		refused(c, "POST /v1/rotate", map[string]string{fmt.Sprintf(`{"path": %q}`, path): "path"})
	}
	put(c, strings.Repeat("a/", 9)+strings.Repeat("a", 494), m{"data": 1})
}

func badPoliciesAreRefused(c *e2e.Client) {
	bodies := map[string]string{`{"name": " ", "interval": "1d"}`: "name", `{"name": "n", "interval": null}`: "interval"}
	for fields, text := range map[string]string{
		`"interval": 30`: "interval", `"interval": "30"`: "interval", `"interval": "1M"`: "interval", `"interval": "1 month"`: "interval",
		`"interval": "-1d"`: "interval", `"interval": "0s"`: "interval", `"interval": "500ms"`: "interval", `"interval": "99999999999d"`: "interval",
		`"cron": "* * *"`: "cron", `"cron": "61 * * * *"`: "cron", `"cron": "0 0 30 2 *"`: "cron",
		`"cron": "0 0 * * *", "timezone": "Mars/Olympus"`: "timezone", `"cron": "0 0 * * *", "interval": "1d"`: "cron",
	} {
		bodies[`{"name": "n", `+fields+`}`] = text
	}
	for name, value := range map[string]string{
		"window": `"1h"`, "grace_period": `"soon"`, "after_grace": `"keep"`, "warn_before": `["7"]`, "auto_generate": `"yes"`,
		"max_attempts": `0`, "retry_backoff": `"0s"`, "secret_policy_id": `"spol_no"`, "webhook_ids": `["wh_no"]`, "intervall": `1`,
	} {
		bodies[fmt.Sprintf(`{"name": "n", "interval": "1d", %q: %s}`, name, value)] = name
	}
	refused(c, "POST "+policies, bodies)
	refused(c, "PATCH "+policies+"/"+c.Policy(m{"interval": "2d"}), bodies)
}

func badGeneratorsAreRefused(c *e2e.Client) {
	bodies := map[string]string{`{"name": "n"}`: "fields", `{"name": "n", "fields": []}`: "fields", `{"fields": []}`: "name"}
	for _, one := range [][3]string{
		{"dice", ``, "fields[0].generator"},
		{"random", `"length": 0`, "fields[0].config.length"},
		{"random", `"length": "9"`, "fields[0].config.length"},
		{"random", `"length": 2, "require_digit": 3`, "fields[0].config"},
		{"random", `"charset": "digits", "require_upper": true`, "require_upper"},
		{"random", `"alphabet": "ab", "exclude": "ab"`, "exclude"},
		{"hex", `"length": 70000`, "length"},
		{"hex", `"size": 3`, "size"},
		{"uuid", `"version": 5`, "version"},
		{"template", `"template": "{{dice}}"`, "template"},
		{"rsa_keypair", `"bits": 512`, "bits"},
		{"ec_keypair", `"curve": "P-1"`, "curve"},
		{"ssh_keypair", `"key_type": "dsa"`, "key_type"},
		{"bcrypt_hash", `"cost": 31`, "cost"},
		{"static", `"value": "***ENCRYPTED***"`, "value"},
	} {
		bodies[fmt.Sprintf(`{"name": "n", "fields": [{"name": "f", "generator": %q, "config": {%s}}]}`, one[0], one[1])] = one[2]
	}
	refused(c, "POST /v1/secret-policies", bodies)
	refused(c, "PUT /v1/secret-policies/"+secretPolicy(c, field("f", "hex", nil)), bodies)
}

func badRequestsAreRefused(c *e2e.Client) {
	put(c, "k", generated("first"))
	refused(c, "POST /v1/rotate", map[string]string{
		``: "path", `{"path": "k", "grace_period": "5"}`: "grace_period", `{"path": "k", "force": 1}`: "force", `{"path": "k", "value": null}`: "value",
	})
	refused(c, "POST /v1/open", map[string]string{`{}`: "path", `{"path": 1}`: "path"})
	refused(c, "POST "+policies+"/"+c.Policy(m{"interval": "1d"})+"/rotate", map[string]string{
		`{"secret_paths": []}`: "secret_paths", `{"secret_paths": ["a//b"]}`: "secret_paths[0]",
	})
	refused(c, "POST /v1/tokens", map[string]string{
		`{"name": "n", "actions": ["fly"], "prefixes": [""]}`:                      "actions",
		`{"name": "n", "actions": ["read"]}`:                                       "prefixes",
		`{"name": "n", "actions": ["read"], "prefixes": [""], "expires_in": "0s"}`: "expires_in",
	})
	for route, name := range map[string]string{
		"secrets?limit=1001": "limit", "secrets?limit=0": "limit", "secrets?cursor=x": "cursor", "secrets?status=fine": "status",
		"secrets?prefx=a": "prefx", "secrets/k?version=0": "version", "rotation/due?within_hours=NaN": "within_hours", "audit?since=today": "since",
	} {
		get(c, route).Fails(400, name)
	}
	get(c, "nothing").Fails(404)
	c.Do("PATCH /v1/secrets/k", nil).Fails(405)
}

func sizesAreLimited(c *e2e.Client) {
	text := func(size int) string { return strings.Repeat("x", size-len(`""`)) }
	nested := func(depth int) string {
		return `{"data":` + strings.Repeat("[", depth) + strings.Repeat("]", depth) + `}`
	}
	put(c, "k", m{"data": text(64 << 10)})
	put(c, "k", nested(63))
	unchanged(c, func() {
		c.Do("PUT /v1/secrets/k", m{"data": text(64<<10 + 1)}).Fails(413, "data", "64 KiB")
		c.Do("POST /v1/rotate", m{"path": "k", "value": text(64<<10 + 1)}).Fails(413, "value", "64 KiB")
		c.Do("PUT /v1/secrets/k", `{"data": 1`+strings.Repeat(" ", 1<<20)+`}`).Fails(413, "1 MiB")
		c.Do("PUT /v1/secrets/k", m{"metadata": m{"a": text(8 << 10)}}).Fails(413, "metadata", "8 KiB")
		c.Do("PUT /v1/secrets/k", nested(65)).Is(400, 413).Mentions("error.message", "64")
		c.Do("PUT /v1/secrets/k", nested(400_000)).Is(400, 413).Mentions("error.message", "64")
		c.Do("PUT /v1/secrets/k", m{"stores": slices.Repeat([]string{"aws+sm://a/b"}, 11)}).Is(400, 413).Mentions("error.message", "stores", "10")
	})
}

func anOpenIsLimitedTo5MiB(c *e2e.Client) {
	for i := range 81 {
		put(c, fmt.Sprintf("big/%d/%d", i/70, i), m{"data": strings.Repeat("x", 65_000)})
	}
	open(c, "big").Fails(413, "5 MiB")
	open(c, "big/0").Is(200).Has("values.@keys.#", 70)
}
