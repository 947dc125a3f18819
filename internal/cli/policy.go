package cli

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"keyturn/internal/cli/screen"
	"keyturn/internal/wire"
)

func policyKind() kind {
	return kind{command: "policy", noun: "rotation policy", route: "/v1/rotation/policies"}
}

func policyCommand() *cobra.Command {
	k := policyKind()
	k.remark = (*session).echoSchedule
	options := []option{
		{"interval", "interval", "the `duration` between a secret's rotations, such as 30d or 12h; m is minutes", asText},
		{"cron", "cron", "a cron `expression`, in place of --interval", asText},
		{"timezone", "timezone", "the cron expression's time `zone`, such as Europe/Oslo (default UTC)", asText},
		{"window", "window", "with cron, a rotation that cannot start within this `duration` waits for the next time", asText},
		{"grace", "grace_period", "the `duration` for which the old value still works (default 48h, or one period if that is shorter)", asText},
		{"wait-for-consumers", "wait_for_consumers", "keep the old value for up to this `duration` more, while a consumer still holds it (default 0s)", asText},
		{"after-grace", "after_grace", "`deny|flag`: after its grace period, erase an old version, or serve it marked as stale (default deny)", asText},
		{"warn-before", "warn_before", "send rotation.due these `durations` ahead, such as 7d,1d", asList},
		{"auto-generate", "auto_generate", "give random values to its secrets that have no strategy; without it they wait for keyturn put", nil},
		{"secret-policy", "secret_policy_id", "the `name` of the secret policy that says how values are made", secretPolicyKind().asID},
		{"webhook", "webhook_ids", "the `name` of a webhook that gets its events; repeat it to name them all", webhookKind().asIDs},
		{"max-attempts", "max_attempts", "wait for a person after `N` failed attempts (default 8)", asNumber},
		{"retry-backoff", "retry_backoff", "the `duration` before the first retry; it doubles after each failure (default 30s)", asText},
		{"description", "description", "any `text`", asText},
	}
	return k.menu("policies", "Rotation policies: when secrets rotate",
		listOf(k, listing[wire.Policy]{header: "NAME SCHEDULE GRACE STATE SECRETS ID", row: policyRow}), k.show(),
		k.create("  keyturn policy create monthly --interval 30d --auto-generate\n"+
			"  keyturn policy create nightly --cron '30 2 * * *' --timezone Europe/Oslo --grace 6h", options...),
		foreseeable(k.edit("  keyturn policy edit monthly --interval 14d --dry-run\n  keyturn policy edit monthly --warn-before 7d,1d --auto-generate=false", options...)),
		k.remove("Delete a rotation policy; its secrets stay, with no schedule"),
		policySwitch("enable", "resume", "Let a paused policy start rotations again"),
		policySwitch("disable", "pause", "Pause a policy; old credentials are still revoked on time"),
		membership("attach", "Give secrets a policy", "now has", func(s *session, route, path string) error {
			same := fields{"options": fields{"rotation_policy_id": strings.TrimPrefix(route, k.route+"/")}}
			if s.get("/v1/status/"+path, nil) == nil { // a put would make the secret
				_, _ = s.foresee(http.MethodPut, "/v1/secrets/"+path, same) // the real request gives any refusal
			}
			return s.post(route+"/secrets", fields{"secret_path": path}, nil)
		}),
		membership("detach", "Take secrets out of a policy", "no longer has", func(s *session, route, path string) error {
			return s.Do(s.ctx, http.MethodDelete, route+"/secrets/"+path, nil, nil)
		}),
		policyRotateCommand(),
	)
}

func policyRow(_ screen.Screen, p wire.Policy) []string {
	schedule, state := cell(p.Interval), "active"
	if p.Cron != nil {
		schedule = strings.TrimSpace(*p.Cron + " " + cell(p.Timezone))
	}
	if !p.IsActive {
		state = "paused"
	}
	return []string{p.Name, schedule, p.GracePeriod.String(), state, strconv.Itoa(p.SecretsCount), p.ID}
}

// echoSchedule says how the server has read a policy, since 1m could be meant as a month.
func (s *session) echoSchedule(saved json.RawMessage) {
	var p wire.Policy
	if json.Unmarshal(saved, &p) != nil || s.json {
		return
	}
	schedule := "on the cron schedule " + strings.TrimSpace(cell(p.Cron)+" "+cell(p.Timezone))
	if p.Interval != nil {
		schedule = "every " + screen.InWords(p.Interval.Std())
	}
	s.note("its secrets rotate %s, with a grace period of %s", schedule, screen.InWords(p.GracePeriod.Std()))
}

func policySwitch(verb, alias, short string) *cobra.Command {
	k := policyKind()
	return k.onOne(&cobra.Command{Use: verb + " NAME", Aliases: []string{alias}, Short: short}, func(s *session, route string, _ []string) error {
		if verb == "enable" {
			_, _ = s.foresee(http.MethodPatch, route, fields{"is_active": true}) // the real request gives any refusal
		}
		return k.write(s, verb+"d", http.MethodPost, route+"/"+verb, nil)
	})
}

func membership(verb, short, relation string, change func(s *session, route, path string) error) *cobra.Command {
	return policyKind().onOne(&cobra.Command{Use: verb + " NAME PATH...", Short: short}, func(s *session, route string, args []string) error {
		for _, path := range args[1:] {
			if _, err := pathIn(path); err != nil {
				return err
			}
		}
		for _, path := range args[1:] {
			if err := change(s, route, path); err != nil {
				return fmt.Errorf("%s %s: %w", verb, path, err)
			}
			s.note("%s %s the policy %s", path, relation, args[0])
		}
		return s.done(fields{verb + "ed": args[1:]}, "%sed %s", verb, counted(len(args)-1, "secret", "secrets"))
	})
}

func policyRotateCommand() *cobra.Command {
	var terms rotateTerms
	cmd := reporting(&cobra.Command{
		Use: "rotate NAME [PATH...]", Short: "Rotate a policy's secrets now, as keyturn rotate --policy does",
		Example: "  keyturn policy rotate monthly --grace 1h", ValidArgsFunction: policyKind().complete,
	}, func(s *session, args []string) error { return s.rotatePolicy(args[0], args[1:], terms.body(s)) })
	terms.declare(cmd)
	return waiting(cmd)
}

func secretPolicyKind() kind {
	return kind{command: "secret-policy", noun: "secret policy", route: "/v1/secret-policies"}
}

func secretPolicyCommand() *cobra.Command {
	k := secretPolicyKind()
	options := []option{
		{"field", "fields", "a `field`, as 'NAME GENERATOR SETTING...', where a setting is " + settingForms + "; repeat it for an object", asSecretPolicyFields},
		{"fields", "fields", "or all of them, as `JSON` or @FILE: [{name, generator, config}]", asDocument},
	}
	create := k.create("  keyturn secret-policy create pin --field 'value random length:=6 alphabet=0123456789'\n"+
		"  keyturn secret-policy create login --field 'username static value=app' --field 'password passphrase'", options...)
	edit := k.edit("  keyturn secret-policy edit login --fields @fields.json", options...)
	create.MarkFlagsMutuallyExclusive("field", "fields")
	edit.MarkFlagsMutuallyExclusive("field", "fields")
	return k.menu("secret-policies", "Secret policies: how values are made",
		listOf(k, listing[wire.SecretPolicy]{header: "NAME FIELDS ID", row: func(_ screen.Screen, p wire.SecretPolicy) []string {
			var parts []string
			for _, f := range p.Fields {
				parts = append(parts, f.Name+":"+f.Generator)
			}
			return []string{p.Name, joined(parts), p.ID}
		}}), k.show(), create, edit, k.remove("Delete a secret policy that nothing uses"))
}

func asSecretPolicyFields(s *session, flag string, texts []string) (any, error) {
	var list []fields
	for _, text := range texts {
		words := strings.Fields(text)
		if len(words) < 2 {
			return nil, misuse("--%s: must be a name, a generator and any settings, as in 'password random length:=24'", flag)
		}
		config, err := s.assign(nil, words[2:])
		if err != nil {
			return nil, err
		}
		list = append(list, fields{"name": words[0], "generator": words[1], "config": config.JSON()})
	}
	return list, nil
}
