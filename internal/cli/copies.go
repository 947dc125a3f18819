package cli

import (
	"fmt"
	"net/http"
	"strconv"

	"github.com/spf13/cobra"

	"keyturn/internal/cli/screen"
	"keyturn/internal/client"
	"keyturn/internal/wire"
)

func adoptCommand() *cobra.Command {
	var prefix string
	var dryRun bool
	cmd := reporting(&cobra.Command{
		Use: "adopt URI", Short: "Make a secret of each value under a prefix of a store",
		Long:    "Make a secret of each value under a prefix of a store. The store is not changed, and it is safe to repeat.",
		Example: "  keyturn adopt aws+sm://shop/ --prefix shop/prod --dry-run",
	}, func(s *session, args []string) error {
		policy, err := s.policyFilter()
		if err != nil {
			return err
		}
		if p := new(wire.Policy); policy != "" && s.get(policyKind().route+"/"+policy, p) == nil && p.AutoGenerate {
			s.note("warning: the policy %s generates values, so each adopted value is replaced with a random one when it falls due; "+
				"for keys that something else issued, use a policy without --auto-generate", p.Name)
		}
		var found struct{ Data []wire.Adopted }
		if err := s.post("/v1/adopt", fields{"from": args[0], "prefix": prefix, "rotation_policy_id": policy, "dry_run": dryRun}, &found); err != nil {
			return err
		}
		err = listing[wire.Adopted]{"URI PATH OUTCOME REASON", func(_ screen.Screen, a wire.Adopted) []string {
			return []string{a.URI, string(a.Path), a.Outcome, a.Reason}
		}, "the store holds nothing there"}.print(s, append([]wire.Adopted{}, found.Data...))
		if failed := countOf(found.Data, func(a wire.Adopted) bool { return a.Outcome == "failed" }); failed > 0 {
			return withHint(fmt.Errorf("%s not adopted", counted(failed, "value was", "values were")), "mend the cause and run this again; what is adopted is skipped")
		}
		return err
	})
	cmd.Flags().StringVar(&prefix, "prefix", "", "the `prefix` under which the new secrets go")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "show what would be adopted")
	return byPolicy(cmd, "give them the rotation policy of this `name`")
}

func isAdrift(c wire.Copy) bool { return c.State != "in_sync" && c.State != "rotating" && !c.Repaired }

func driftCommand() *cobra.Command {
	copies := listing[wire.Copy]{"PATH VERSION STORE STATE ERROR", func(_ screen.Screen, c wire.Copy) []string {
		if c.Repaired {
			c.State = "repaired"
		}
		return []string{string(c.Path), strconv.Itoa(c.Version), c.Store, string(c.State), c.Error}
	}, "no secret there has a store"}
	var repair bool
	cmd := reporting(&cobra.Command{
		Use: "drift [PREFIX]", Short: "Compare the stores' copies with the current values",
		Long:    "Compare the stores' copies with the current values. The exit status is 1 if one differs, is missing or cannot be read.",
		Example: "  keyturn drift shop/prod\n  keyturn drift shop/prod/DB --repair",
	}, func(s *session, args []string) error {
		body := fields{"path": firstOf(args), "repair": repair}
		found, err := client.Collect(client.Items[wire.Copy](s.ctx, s.Client, http.MethodPost, "/v1/drift", body, client.MaxPage), 0)
		if err == nil {
			err = copies.print(s, found)
		}
		adrift := countOf(found, isAdrift)
		if err != nil || adrift == 0 {
			return err
		}
		err = fmt.Errorf("%s not in sync", counted(adrift, "copy is", "copies are"))
		if repair {
			return withHint(err, "keyturn store test NAME tries a connection")
		}
		return withHint(err, "--repair overwrites the store's value with Keyturn's; if the store's is the right one, keyturn put it")
	})
	cmd.Flags().BoolVar(&repair, "repair", false, "overwrite each copy that differs or is missing")
	return cmd
}

func countOf[T any](items []T, counts func(T) bool) (n int) {
	for _, item := range items {
		if counts(item) {
			n++
		}
	}
	return n
}
