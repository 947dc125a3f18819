package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"keyturn/internal/cli/screen"
	"keyturn/internal/client"
	"keyturn/internal/wire"
)

func webhookKind() kind { return kind{command: "webhook", noun: "webhook", route: "/v1/webhooks"} }

func webhookCommand() *cobra.Command {
	k := webhookKind()
	k.remark = (*session).warnIfUnheard
	secretFile := option{"secret-file", "secret", "take the signing secret from this `file`; else Keyturn makes one", asFileText}
	options := []option{
		{"url", "url", "the https `URL` that gets the events", asText},
		{"events", "events", "only these `types`, such as rotation.failed,rotation.overdue", asList},
		{"prefix", "filters", "send the events of every secret under this `prefix`, or / for all; else only those of policies that name it",
			func(_ *session, _ string, texts []string) (any, error) {
				return wire.Filters{PathPrefix: last(texts)}, nil
			}},
		{"format", "format", "the body's `format`: json or slack (default json)", asText},
		{"signature", "signature", "the signature's `scheme`: standard or scaivault (default standard)", asText},
		secretFile,
	}
	return k.menu("webhooks", "Webhooks: who hears of rotations and failures",
		listOf(k, listing[wire.Webhook]{header: "NAME URL PREFIX EVENTS ID", row: webhookRow}), k.show(),
		k.create("  keyturn webhook create alerts --url https://hooks.example.com/keyturn --prefix / --events rotation.failed", options...),
		k.edit("  keyturn webhook edit alerts --prefix shop/prod", options...),
		k.remove("Delete a webhook"), webhookTestCommand(), deliveriesCommand(), rotateSecretCommand(secretFile))
}

func webhookRow(_ screen.Screen, w wire.Webhook) []string {
	var prefix string
	if w.Filters != nil {
		prefix = cmp.Or(w.Filters.PathPrefix, "/")
	}
	return []string{w.Name, w.URL, prefix, joined(w.Events), w.ID}
}

// warnIfUnheard tells of a webhook that no event can reach.
func (s *session) warnIfUnheard(saved json.RawMessage) {
	var w wire.Webhook
	if json.Unmarshal(saved, &w) != nil || w.Filters != nil {
		return
	}
	policies, err := client.All[wire.Policy](s.ctx, s.Client, policyKind().route)
	if err == nil && !slices.ContainsFunc(policies, func(p wire.Policy) bool { return slices.Contains(p.WebhookIDs, w.ID) }) {
		s.note("warning: it gets no events yet, as it has no prefix and no policy names it")
		s.note("hint: keyturn webhook edit %s --prefix / sends it those of every secret", w.Name)
	}
}

func webhookTestCommand() *cobra.Command {
	return webhookKind().onOne(&cobra.Command{Use: "test NAME", Short: "Send a webhook a test event"}, func(s *session, route string, args []string) error {
		var d wire.Delivery
		if err := s.post(route+"/test", nil, &d); err != nil {
			return err
		}
		if d.Status != succeeded {
			return s.failed(d, errors.New("the event was not delivered: "+cell(d.Error)))
		}
		return s.done(d, "the webhook %s answered %s", args[0], cell(d.StatusCode))
	})
}

func deliveriesCommand() *cobra.Command {
	deliveries := listing[wire.Delivery]{"TRIED EVENT PATH STATUS ATTEMPTS NEXT ERROR", func(out screen.Screen, d wire.Delivery) []string {
		return []string{out.Time(&d.LastAttemptAt), d.EventType, cell(d.Path), d.Status, strconv.Itoa(d.Attempts), out.Time(d.NextAttemptAt), cell(d.Error)}
	}, "no delivery matches"}
	var status string
	cmd := webhookKind().onOne(&cobra.Command{Use: "deliveries NAME", Short: "List a webhook's deliveries, newest first"}, func(s *session, route string, _ []string) error {
		return deliveries.fetch(s, withQuery(route+"/deliveries", "status", status))
	})
	byOutcome(cmd, &status)
	return limited(cmd)
}

func rotateSecretCommand(secretFile option) *cobra.Command {
	k := webhookKind()
	options := []option{secretFile, {"overlap", "overlap", "the `duration` for which the old secret signs too (default 24h)", asText}}
	return withOptions(k.onOne(&cobra.Command{Use: "rotate-secret NAME", Short: "Replace a webhook's signing secret, with an overlap"}, func(s *session, route string, _ []string) error {
		body, err := bodyFrom(s, options)
		if err != nil {
			return err
		}
		return k.write(s, "replaced the secret of", http.MethodPost, route+"/rotate-secret", body)
	}), options)
}
