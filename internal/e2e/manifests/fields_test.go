package manifests

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/tidwall/gjson"
)

// The server's refusal of an unknown field lists those that it knows.
func TestAManifestCanSayAllThatTheServerTakes(t *testing.T) {
	d := newDesk(t)
	sections := gjson.Get(d.run("schema").ok().stdout, "properties")
	entry := func(section string) gjson.Result { return sections.Get(section + ".additionalProperties") }
	listed := func(request string, body any) []string {
		message := d.Do(request, body).Is(400).Text("error.message")
		_, names, _ := strings.Cut(message, "one of ")
		if _, fields, found := strings.Cut(message, "unknown field: use "); found {
			names = fields
		}
		return strings.Fields(strings.NewReplacer(",", "", "secret_policy_id", "secret_policy", "webhook_ids", "webhooks").Replace(names))
	}
	same := func(what string, schema gjson.Result, server []string, more ...string) {
		ours, theirs := slices.Sorted(maps.Keys(schema.Get("properties").Map())), slices.Sorted(slices.Values(append(server, more...)))
		if !slices.Equal(ours, theirs) {
			t.Errorf("%s: internal/manifest has %v, and the server %v", what, ours, theirs)
		}
	}
	variants := func(schema gjson.Result, tag string) map[string]gjson.Result {
		found := map[string]gjson.Result{}
		for _, variant := range schema.Get("allOf").Array() {
			found[variant.Get("if.properties."+tag+".const").Str] = variant.Get("then")
		}
		return found
	}
	each := func(schema gjson.Result, tag string, server []string, check func(name string, variant gjson.Result)) {
		known := variants(schema, tag)
		for _, name := range server {
			check(name, known[name])
		}
		if len(server) == 0 {
			t.Errorf("the server lists no %s", tag)
		}
	}

	for section, route := range map[string]string{
		"rotation_policies": "rotation/policies", "secret_policies": "secret-policies", "webhooks": "webhooks", "issuers": "issuers",
	} {
		same(section, entry(section), slices.DeleteFunc(listed("POST /v1/"+route, m{"?": 1}), func(name string) bool { return name == "name" }))
	}
	each(entry("stores"), "scheme", listed("PUT /v1/stores/s", m{"scheme": "?", "allowed": []string{"/"}}), func(scheme string, variant gjson.Result) {
		same(scheme, variant, listed("PUT /v1/stores/s", m{"scheme": scheme, "allowed": []string{"/"}, "?": 1}), "scheme", "allowed")
	})
	each(entry("secrets").Get("properties.strategy"), "type", listed("PUT /v1/secrets/s", m{"strategy": m{"type": "?"}}), func(kind string, variant gjson.Result) {
		same(kind, variant, listed("PUT /v1/secrets/s", m{"strategy": m{"type": kind, "?": 1}}), "type")
	})
	for generator, variant := range variants(entry("secret_policies").Get("properties.fields.items"), "generator") {
		fields := []m{{"generator": generator, "config": m{"?": 1}}}
		same(generator, variant.Get("properties.config"), listed("POST /v1/secret-policies", m{"name": "s", "fields": fields}))
	}
}
