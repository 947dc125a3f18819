package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"keyturn/internal/client"
	"keyturn/internal/wire"
)

func statusCommand() *cobra.Command {
	return reporting(&cobra.Command{
		Use: "status [PATH]", Short: "List what needs a person, or describe one secret",
		Long: "With no PATH, list what needs a person, each with its cause and the command that mends it.\n" +
			"A prefix that ends in / limits the list.\n\nWith a PATH, describe that secret: its schedule, settings and any error.",
		SuggestFor: []string{"show", "describe", "info"}, Example: "  keyturn status\n  keyturn status shop/prod/\n  keyturn status shop/prod/DB",
	}, func(s *session, args []string) error {
		if len(args) == 0 || strings.HasSuffix(args[0], "/") {
			return s.listAttention(firstOf(args))
		}
		return onPath((*session).describe)(s, args)
	})
}

func (s *session) describe(path string) error {
	var d wire.Description
	if err := s.get("/v1/status/"+path, &d); err != nil {
		return s.unlessPrefix(path, err)
	}
	if s.json {
		return s.show(d)
	}
	attention := d.Attention
	if d.Attention = nil; d.Blocked {
		d.NextRotationAt = nil // none will come
	}
	err := s.show(d)
	for _, a := range attention {
		if a.Message != cell(d.LastError) {
			s.note("warning: %s", a.Message)
		}
		s.note("hint: %s", remedy(d, a))
	}
	if d.Status != wire.StatusError {
		s.hintAtHandle(d)
	}
	return err
}

func (s *session) listAttention(prefix string) error {
	secrets, err := client.All[wire.Description](s.ctx, s.Client, withQuery("/v1/secrets", "attention", "true", "prefix", prefix))
	if err != nil {
		return err
	}
	if s.json || len(secrets) == 0 {
		return s.done(secrets, "nothing needs a person")
	}
	for _, d := range secrets {
		for _, a := range d.Attention {
			cause := strings.TrimPrefix(a.Message, string(d.Path)+": ")
			for _, line := range []string{fmt.Sprintf("%s: %s", d.Path, strings.ReplaceAll(a.Kind, "_", " ")), "    " + cause, "    hint: " + remedy(d, a)} {
				if err := s.out.Say("%s", line); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// remedy names the commands that mend what needs attention.
func remedy(d wire.Description, a wire.Attention) string {
	text, subject := "keyturn history %s shows what happened; once the cause is mended, keyturn rotate %[1]s", string(d.Path)
	switch {
	case a.Kind == wire.HeldAfterRestore:
		text = "it is held, and nothing is done to its target or stores: keyturn put %s gives it the right value, " +
			"and keyturn confirm %[1]s says that the current one is right"
	case a.Kind == wire.HeldForConsumers:
		text = "the old value is kept for its consumers: keyturn consumers %s lists them, and keyturn dismiss ID forgets one that is gone"
	case a.Kind == wire.NeverRevoked:
		text = "keyturn credentials %s shows it; end it at its target yourself, then run keyturn acknowledge %[1]s"
	case a.Kind == wire.StoreBehind:
		text = "once the store is mended, keyturn retry %s"
	case a.Kind == wire.RevocationFailed && a.Message != cell(d.LastError): // the path would mean another rotation
		text, subject = "once the cause is mended, keyturn retry %s; to give up, keyturn cancel %[1]s", a.RotationID
	case a.RotationID != "":
		text = "once the cause is mended, keyturn retry %s; to give up, keyturn cancel %[1]s"
	case d.EffectiveStrategy == "template":
		text = "keyturn get %s says what is wrong with the template"
	case d.EffectiveStrategy == "manual":
		text = "get a new value from whoever issues it, then run keyturn put %s"
	case a.Kind == wire.Overdue:
		text = "check that the scheduler is running; keyturn rotate %s begins the rotation now"
	}
	return fmt.Sprintf(text, subject)
}

func acknowledgeCommand() *cobra.Command {
	return reporting(&cobra.Command{
		Use: "acknowledge PATH [CREDENTIAL]", Short: "Say that you have dealt with a credential that was never revoked",
		Long: "Take a credential that Keyturn could not revoke off the list of keyturn status. This revokes nothing:\n" +
			"end the credential at its target first. With no CREDENTIAL id, it covers all of the secret's.",
		Example: "  keyturn acknowledge shop/prod/STRIPE_KEY",
	}, func(s *session, args []string) error {
		var d wire.Description
		if err := s.post("/v1/acknowledge", fields{"path": args[0], "credential_id": firstOf(args[1:])}, &d); err != nil {
			return err
		}
		return s.done(d, "acknowledged; Keyturn has revoked nothing, and will not remind you again")
	})
}
