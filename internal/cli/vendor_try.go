package cli

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"keyturn/internal/app"
	"keyturn/internal/settings"
)

func vendorTryCommand() *cobra.Command {
	var with []string
	var create bool
	cmd := offline(&cobra.Command{
		Use: "try FILE", Short: "Check a definition, and with --create try it on one real key",
		Long: "Check a definition. It needs no server, and calls nothing unless you add --create.\n\n" +
			"With --create it creates, verifies, lists and revokes one real key at the vendor, and shows each\n" +
			"exchange with secrets masked. After a failure or Ctrl-C it revokes the key, or says which one is left.",
		Example: "  keyturn vendor try acme.yaml\n  keyturn vendor try acme.yaml --create --with token=@admin.key --with account=42",
	}, func(s *session, args []string) error {
		d, text, err := s.readDefinition(args[0])
		if err != nil {
			return err
		}
		for _, warning := range d.Warnings() {
			s.note("%s: warning: %s", inputName(args[0]), warning)
		}
		strategy := settings.Object{"definition": text}
		if !create {
			kind, _ := settings.Find(app.Kinds().Strategies, vendorType)
			defer s.note("hint: nothing was called; to try it on one real key, add --create%s",
				neededFlags(d.Address == "", kind.FieldsFor(strategy).Named("inputs").Settings))
			return s.out.Say("%s is a valid definition", inputName(args[0]))
		}
		if strategy, err = s.assignInputs(strategy, with); err != nil {
			return err
		}
		return s.tryVendor(strategy)
	})
	cmd.Flags().BoolVar(&create, "create", false, "create, verify, list and revoke one real key")
	cmd.Flags().StringArrayVar(&with, "with", nil, "an `input`, or the address: "+settingForms)
	return cmd
}

// tryVendor outlives a signal and a closed pipe, so that the key is revoked.
func (s *session) tryVendor(strategy settings.Object) error {
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(s.ctx, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	defer context.AfterFunc(ctx, func() {
		stop()
		s.note("stopping, once any key that was made is revoked; a second Ctrl-C would leave it at the vendor")
	})()
	if err := app.TryVendor(ctx, strategy, func(line string) { _ = s.out.Say("%s", line) }); err != nil {
		return err
	}
	return s.out.Say("the definition works, and no key is left")
}
