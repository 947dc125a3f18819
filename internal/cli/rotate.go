package cli

import (
	"net/http"

	"github.com/spf13/cobra"

	"keyturn/internal/wire"
)

// rotateTerms are what a request may ask of a rotation.
type rotateTerms struct {
	grace durationFlag
	force bool
}

func (t *rotateTerms) declare(cmd *cobra.Command) {
	cmd.Flags().Var(&t.grace, "grace", "the old value's grace period, for this rotation only; it waits for no consumer, and 0 ends all older values at once")
	cmd.Flags().BoolVar(&t.force, "force", false, "where only two credentials fit, as with two database users, replace the older even if it may still be in use")
	foreseeable(cmd).Flags().Bool("wait-for-consumers", false, "also wait until every known consumer has the new version, and fail if the old one ends first")
}

func (t *rotateTerms) body(s *session) fields {
	body := fields{"force": t.force}
	if s.given("grace") {
		body["grace_period"] = t.grace.Duration
	}
	return body
}

func rotateCommand() *cobra.Command {
	var terms rotateTerms
	var value valueFlags
	cmd := reporting(&cobra.Command{
		Use:   "rotate [PATH...]",
		Short: "Rotate a secret or a whole policy now, and wait for the result",
		Long: "Rotate a secret now. With --policy, rotate all of that policy's secrets, or only the PATHs that you name.\n\n" +
			"It waits through retries, and its exit status follows the result.",
		Example: `  keyturn rotate shop/prod/API_KEY
  keyturn rotate shop/prod/DB --wait-for-consumers --timeout 10m
  keyturn rotate shop/prod/API_KEY --grace 0s      # it has leaked
  keyturn rotate shop/prod/STRIPE_KEY --grace 1h --file new-key.txt
  keyturn rotate --policy monthly`,
		Args: rotateArgs,
	}, func(s *session, args []string) error {
		body := terms.body(s)
		if s.given("policy") {
			return s.rotatePolicy(s.cmd.Flag("policy").Value.String(), args, body)
		}
		return s.rotate(args[0], body, &value)
	})
	terms.declare(cmd)
	value.declare(cmd)
	return waiting(byPolicy(cmd, "rotate the secrets of the rotation policy with this `name`"))
}

func rotateArgs(cmd *cobra.Command, args []string) error {
	given := cmd.Flags().Changed
	switch {
	case (given("as-json") || given("handle")) && !given("file"):
		return misuse("--as-json and --handle describe a value; give it with --file")
	case given("policy") && given("file"):
		return misuse("--file is one secret's value, and does not go with --policy")
	case !given("policy") && len(args) != 1:
		return misuse("give one PATH, or --policy")
	}
	return nil
}

func (s *session) rotate(path string, body fields, value *valueFlags) (err error) {
	if body["path"], err = pathIn(path); err == nil && s.given("file") {
		body["handle"] = value.handle
		body["value"], err = value.read(s, path, nil)
	}
	if err != nil {
		return err
	}
	if goOn, err := s.foresee(http.MethodPost, "/v1/rotate", body); !goOn {
		return s.unlessPrefix(path, err)
	}
	var r wire.Rotation
	if err := s.postOnce("/v1/rotate", body, &r); err != nil {
		return s.unlessPrefix(path, err)
	}
	return s.finish(r)
}

func rollbackCommand() *cobra.Command {
	return waiting(reporting(&cobra.Command{
		Use: "rollback PATH", Short: "Make the previous value current again", SuggestFor: []string{"undo", "revert"},
		Long:    "Make the previous value current again, as a new version. It must still be in its grace period.",
		Example: "  keyturn rollback shop/prod/DB",
	}, onPath(func(s *session, path string) error {
		var r wire.Rotation
		if err := s.postOnce("/v1/rollback", fields{"path": path}, &r); err != nil {
			return err
		}
		return s.finish(r)
	})))
}
