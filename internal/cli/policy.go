package cli

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"keyturn/internal/cli/screen"
	"keyturn/internal/wire"
)

func policyKind() kind { return kind{"policy", "rotation policy", "/v1/rotation/policies"} }

func policyCommand() *cobra.Command {
	k := policyKind()
	options := []option{
		{"interval", "interval", "rotate each secret this `long` after its last rotation, such as 30d", asText},
		{"cron", "cron", "or rotate by this cron `line`", asText},
		{"timezone", "timezone", "the cron line's `zone`, such as Europe/Oslo (default UTC)", asText},
		{"window", "window", "with cron, a rotation that cannot start within this `duration` waits for the next time", asText},
		{"grace", "grace_period", "how `long` the old value lives on (default 48h, or one period if that is shorter)", asText},
		{"wait-for-consumers", "wait_for_consumers", "keep the old value for up to this `duration` more, while a consumer still holds it (default 0s)", asText},
		{"after-grace", "after_grace", "`what` becomes of an old version: deny erases it, flag serves it as stale (default deny)", asText},
		{"warn-before", "warn_before", "send rotation.due these `durations` ahead, such as 7d,1d", asList},
		{"auto-generate", "auto_generate", "make new values for secrets with no strategy of their own; else they wait for you", nil},
		{"secret-policy", "secret_policy_id", "the `name` of the secret policy that says how values are made", secretPolicyKind().asID},
		{"webhook", "webhook_ids", "the `name` of a webhook that gets its events; repeat it to name them all", webhookKind().asIDs},
		{"max-attempts", "max_attempts", "wait for a person after `N` failed attempts (default 8)", asNumber},
		{"retry-backoff", "retry_backoff", "the first `wait` after a failure, which then doubles (default 30s)", asText},
		{"description", "description", "any `text`", asText},
	}
	return k.menu("policies", "Rotation policies: when secrets rotate",
		listOf(k, listing[wire.Policy]{header: "NAME SCHEDULE GRACE STATE SECRETS ID", row: policyRow}), k.show(),
		k.create("  keyturn policy create monthly --interval 30d --auto-generate\n"+
			"  keyturn policy create nightly --cron '30 2 * * *' --timezone Europe/Oslo --grace 6h", options...),
		k.edit("  keyturn policy edit monthly --warn-before 7d,1d --auto-generate=false", options...),
		k.remove("Delete one; its secrets stay, with no schedule"),
		policySwitch("enable", "resume", "Let it start rotations again"),
		policySwitch("disable", "pause", "Pause it; owed revocations still run"),
		membership("attach", "Give secrets this policy", "now has", func(s *session, route, path string) error {
			return s.post(route+"/secrets", fields{"secret_path": path}, nil)
		}),
		membership("detach", "Take secrets out of it", "no longer has", func(s *session, route, path string) error {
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

func policySwitch(verb, alias, short string) *cobra.Command {
	k := policyKind()
	return k.onOne(&cobra.Command{Use: verb + " NAME", Aliases: []string{alias}, Short: short}, func(s *session, route string, _ []string) error {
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
		Use: "rotate NAME [PATH...]", Short: "Rotate its secrets now, as keyturn rotate --policy does",
		Example: "  keyturn policy rotate monthly --grace 1h", ValidArgsFunction: policyKind().complete,
	}, func(s *session, args []string) error { return s.rotatePolicy(args[0], args[1:], terms.body(s)) })
	terms.declare(cmd)
	return waiting(cmd)
}

func secretPolicyKind() kind { return kind{"secret-policy", "secret policy", "/v1/secret-policies"} }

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
		}}), k.show(), create, edit, k.remove("Delete one that nothing uses"))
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
