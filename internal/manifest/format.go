package manifest

import (
	"cmp"
	"errors"
	"regexp"
	"strings"
	"time"

	"keyturn/internal/secret"
	"keyturn/internal/settings"
	"keyturn/internal/store"
)

// The sections of a manifest, in the order in which they are written.
const (
	stores           = "stores"
	secretPolicies   = "secret_policies"
	webhooks         = "webhooks"
	rotationPolicies = "rotation_policies"
	issuers          = "issuers"
	secrets          = "secrets"
)

// format is version 1 of the manifest. Fields may be added, and none changed.
func format(kinds settings.Kinds) *shape {
	return record("", "What a Keyturn tenant should have.",
		word("$schema", "Where an editor finds this schema."),
		whole("version", "The format's version, which is 1.").with(required),
		mapOf(stores, "Store connections, by name.", record("", "").by("scheme", variantsOf(kinds.Stores)...)),
		mapOf(secretPolicies, "How values are made, by name.", secretPolicyShape()),
		mapOf(webhooks, "Receivers of events, by name.", webhookShape()),
		mapOf(rotationPolicies, "When secrets rotate, by name.", rotationPolicyShape()),
		mapOf(issuers, "Trusted OIDC issuers, by name.", issuerShape()),
		mapOf(secrets, "Secrets, by path.", secretShape(kinds)),
	)
}

func secretShape(kinds settings.Kinds) *shape {
	return record("", "",
		word("rotation_policy", "The name of a rotation policy, in this file or on the server."),
		word("secret_policy", "The name of a secret policy. It wins over that of the rotation policy."),
		record("strategy", "How a new value comes to exist.").by("type", variantsOf(kinds.Strategies)...),
		record("source", "An adapter that is called at each open, in place of a stored value.",
			httpsURL("url", "").with(required), freeform("request", "The body of each call."),
			onOff("secret", "False shows the value unmasked.")),
		templateShape(),
		mapOf("derived", "Keys that are added to an object value, each a text with ${#key} for its own keys.", tidied("", "", tidyDerived).with(templated)).or(`{}`),
		listOf("stores", "URIs of the places that get a copy of the current value.", tidied("", "", tidyURI)).or(`[]`),
		mapOf("metadata", "Anything, up to 8 KiB. It is not sealed.", freeform("", "")).or(`{}`),
		record("initial", "Used only while the secret has no value.",
			freeform("value", "The first value: a credential that already works.").with(sealed),
			word("handle", "The target's name for that value, by which it is revoked later."),
			tidied("last_rotated_at", "When that value was made: a date, or an RFC 3339 time.", tidyTime)),
	)
}

func templateShape() *shape {
	return tidied("template", "Text with ${NAME} or ${NAME#key} for other secrets, worked out at each read. It is sealed.", tidyTemplate).with(sealed | templated)
}

func rotationPolicyShape() *shape {
	warnings := listOf("warn_before", "How long before each rotation to send rotation.due.", duration("", "")).with(commas).or(`[]`)
	warnings.order = longestFirst
	return record("", "",
		word("description", "").or(`""`),
		duration("interval", "Counts from each secret's last rotation."),
		word("cron", "Five fields, in place of an interval."),
		word("timezone", "The IANA zone of the cron line.").or(`""`),
		duration("window", "A rotation that cannot start this soon after its cron time waits for the next.").or(`"0s"`),
		duration("grace_period", "How long the old value outlives a rotation: 48h, or one period if that is shorter."),
		choice("after_grace", "Whether an old version is refused, or served as stale.", "deny", "flag").or(`"deny"`),
		warnings,
		onOff("auto_generate", "Make the values of secrets that have no strategy.").or(`false`),
		word("secret_policy", "The name of a secret policy."),
		listOf("webhooks", "The names of webhooks that get this policy's events.", word("", "")).or(`[]`),
		duration("wait_for_consumers", "Lengthens a grace period by up to this much, while a consumer holds the old value.").or(`"0s"`),
		whole("max_attempts", "").or(`8`),
		duration("retry_backoff", "The wait after the first failed attempt.").or(`"30s"`),
		onOff("is_active", "False pauses the policy. Left out, a pause made by hand stays.").with(kept),
	)
}

func secretPolicyShape() *shape {
	field := record("", "", word("name", "The key in the value, if there are several fields.").or(`""`))
	return record("", "",
		listOf("fields", "One field gives a string, and several an object.", field.by("generator", generators()...)).with(required))
}

func webhookShape() *shape {
	events := []string{"rotation.due", "rotation.failed", "rotation.overdue", "secret.revoked", "secret.rotated"}
	return record("", "",
		httpsURL("url", "").with(required|private), // a Slack URL is all it takes to post
		setOf("events", "", choice("", "", append(events, "store.failed", "store.recovered")...)).or(`["`+strings.Join(events, `","`)+`"]`),
		credential("secret", "Signs each delivery. Left out, Keyturn makes one, and apply shows it once.").with(kept),
		choice("signature", "", "standard", "scaivault").or(`"standard"`),
		choice("format", "", "json", "slack").or(`"json"`),
		record("filters", "Without them it gets only the events of policies that name it.",
			tidied("path_prefix", "Matches whole segments.", tidyPrefix).or(`""`)),
	)
}

func issuerShape() *shape {
	rule := record("", "",
		mapOf("claims", "All must match. A * stands for any run of characters.", word("", "")).with(required),
		setOf("actions", "", choice("", "", "read", "write", "rotate", "audit", "admin")).with(required),
		listOf("prefixes", `Paths that the actions apply under. "" is the whole tenant.`, tidied("", "", tidyPrefix)).with(required))
	return record("", "",
		word("issuer", "The tokens' iss, exactly.").with(required),
		word("audience", "The tokens' aud.").with(required),
		httpsURL("jwks_url", "In place of discovery."),
		mapOf("jwks", "The key set itself, for an issuer that Keyturn cannot reach.", freeform("", "")),
		listOf("rules", "", rule).with(required),
	)
}

func word(name, doc string) *shape     { return &shape{kind: text, name: name, doc: doc} }
func whole(name, doc string) *shape    { return &shape{kind: number, name: name, doc: doc} }
func onOff(name, doc string) *shape    { return &shape{kind: boolean, name: name, doc: doc} }
func freeform(name, doc string) *shape { return &shape{kind: anything, name: name, doc: doc} }

func credential(name, doc string) *shape { return word(name, doc).with(sealed | referred) }
func duration(name, doc string) *shape   { return tidied(name, doc, tidyDuration) }
func httpsURL(name, doc string) *shape   { return tidied(name, doc, tidyURL) }

func tidied(name, doc string, tidy func(string) (string, error)) *shape {
	return &shape{kind: text, name: name, doc: doc, tidy: tidy}
}

func choice(name, doc string, choices ...string) *shape {
	return &shape{kind: text, name: name, doc: doc, choices: choices}
}

func listOf(name, doc string, each *shape) *shape {
	return &shape{kind: list, name: name, doc: doc, each: each}
}

func setOf(name, doc string, each *shape) *shape {
	return &shape{kind: list, name: name, doc: doc, each: each, order: strings.Compare}
}

func mapOf(name, doc string, each *shape) *shape {
	return &shape{kind: object, name: name, doc: doc, each: each}
}

func record(name, doc string, fields ...*shape) *shape {
	return &shape{kind: object, name: name, doc: doc, fields: fields}
}

func (s *shape) with(t traits) *shape { s.traits |= t; return s }

func (s *shape) or(fallback string) *shape { s.fallback = fallback; return s }

// by adds the field that picks one of the variants.
func (s *shape) by(tag string, variants ...*shape) *shape {
	picker := choice(tag, "", namesOf(variants)...).with(required)
	picker.tidy = func(text string) (string, error) { return strings.ToLower(text), nil }
	s.tag, s.variants, s.fields = tag, variants, append([]*shape{picker}, s.fields...)
	return s
}

func tidyDuration(text string) (string, error) {
	d, err := secret.ParseDuration(text)
	return d.String(), err
}

func longestFirst(a, b string) int {
	first, _ := secret.ParseDuration(a) // a bad one has been reported
	second, _ := secret.ParseDuration(b)
	return cmp.Compare(second, first)
}

func tidyURI(text string) (string, error) {
	uri, err := store.ParseURI(text)
	return uri.String(), err
}

func tidyURL(text string) (string, error) {
	if !strings.HasPrefix(strings.ToLower(text), "https://") {
		return "", errors.New("must begin with https://, so that secrets do not travel in the clear")
	}
	return text, nil
}

func tidyPrefix(text string) (string, error) {
	if text == "*" {
		return "", nil
	}
	prefix, err := secret.ParsePrefix(text)
	return string(prefix), err
}

// timePattern finds the parts of a time as ISO 8601, SQL, git and Go write it.
var timePattern = regexp.MustCompile(`^([\d-]+)[T ]([\d:.,]+) ?(?:Z|UTC|GMT|([+-]\d\d)(?::?(\d\d))?(?: [A-Z]+)?)$`)

func tidyTime(text string) (string, error) {
	if part := timePattern.FindStringSubmatch(strings.ToUpper(text)); part != nil {
		text = part[1] + "T" + part[2] + cmp.Or(part[3], "+00") + ":" + cmp.Or(part[4], "00")
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04Z07:00", time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil && t.Year() > 1970 && t.Year() <= 2200 {
			return t.UTC().Format(time.RFC3339Nano), nil
		}
	}
	return "", errors.New("must be a date such as 2026-01-31, or a time with its zone such as 2026-01-31T09:00:00Z")
}
