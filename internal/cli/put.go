package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"keyturn/internal/settings"
	"keyturn/internal/wire"
)

// valueFlags say where a value comes from, and what it is.
type valueFlags struct {
	file, handle string
	asJSON       bool
}

func (v *valueFlags) declare(cmd *cobra.Command) {
	cmd.Flags().StringVarP(&v.file, "file", "f", "", "take the value from this `file`, byte for byte; - is standard input")
	cmd.Flags().BoolVar(&v.asJSON, "as-json", false, "the value is JSON, such as an object, and not text")
	cmd.Flags().StringVar(&v.handle, "handle", "", "the target's `name` for this credential, by which it is revoked later")
}

// read returns the value in the arguments, the file or standard input.
func (v *valueFlags) read(s *session, path string, args []string) (json.RawMessage, error) {
	var text string
	var err error
	switch {
	case len(args) > 0 && s.given("file"):
		err = misuse("give a VALUE or --file, and not both")
	case s.given("file") && v.asJSON:
		text, err = readText(s.cmd, v.file)
	case s.given("file"):
		text, err = readExact(s.cmd, v.file)
	case len(args) > 0 && args[0] != "-":
		text = args[0]
	default:
		text, err = s.ask("Value of " + path + " (hidden): ")
	}
	switch err = cmp.Or(err, checkUTF8("the value", text)); {
	case err != nil:
		return nil, err
	case text == "": // far more often a failed command before a pipe than a wish
		return nil, withHint(errors.New("the value is empty, and nothing was saved"),
			`keyturn set changes settings without a value; --as-json '""' saves an empty one`)
	case v.asJSON:
		return parseJSON("the value", text)
	case strings.HasPrefix(text, "{") && json.Valid([]byte(text)):
		s.note("note: the value is taken as text; with --as-json it is an object, with fields")
	case s.given("file") && withoutLineEnd(text) != text:
		s.note("note: the value ends in a line end, which is kept, as --file takes every byte")
	}
	return settings.Encode(text), nil
}

func putCommand() *cobra.Command {
	var value valueFlags
	var edit secretFlags
	var expected int
	cmd := reporting(&cobra.Command{
		Use:   "put PATH [VALUE]",
		Short: "Save a new value",
		Long: "Save a value that already works, as the next version. The previous version begins its grace period.\n\n" +
			"With no VALUE it is read from standard input, which keeps it out of your shell's history.\n" +
			"If that input is a single line, its line end is dropped.",
		Example: `  keyturn put shop/prod/STRIPE_KEY                 # asks for the value
  openssl rand -hex 32 | keyturn put shop/prod/SESSION_KEY --policy monthly
  keyturn put shop/prod/TLS_KEY --file key.pem
  keyturn put shop/prod/DB --as-json --file login.json
  keyturn put shop/prod/SENDGRID_KEY --vendor sendgrid --with token=@admin.key --with scopes=mail.send < in-use.key`,
	}, func(s *session, args []string) error {
		path, err := pathIn(args[0])
		if err != nil {
			return err
		}
		body, options, err := edit.body(s, path)
		if err != nil {
			return err
		}
		if body["data"], err = value.read(s, path, args[1:]); err != nil {
			return err
		}
		if value.handle != "" {
			options["handle"] = value.handle
		}
		if s.given("if-version") {
			options["expected_version"] = expected
		}
		return s.save(path, body)
	})
	value.declare(cmd)
	edit.declare(cmd)
	cmd.Flags().IntVar(&expected, "if-version", 0, "only if the secret is at version `N`; 0 means that it has no value yet")
	return foreseeable(waiting(cmd))
}

// save puts a secret, and waits for a value that has yet to reach its stores.
func (s *session) save(path string, body fields) error {
	if goOn, err := s.foresee(http.MethodPut, "/v1/secrets/"+path, body); !goOn {
		return err
	}
	var saved wire.SavedSecret
	status, err := s.Send(s.ctx, http.MethodPut, "/v1/secrets/"+path, body, &saved)
	if err != nil {
		return err
	}
	if saved.Created {
		s.note("created the secret %s", path)
	}
	s.warn(saved.Description)
	if status == http.StatusAccepted && s.waits() {
		if err = s.awaitSaved(&saved.Description); err != nil {
			if saved.SigningSecret != "" {
				_ = s.printSaved(saved) // it cannot be shown again
			}
			return err
		}
	}
	defer s.hintAtHandle(saved.Description)
	if next := saved.NextRotationAt; s.given("policy") && next != nil && next.After(time.Now()) {
		defer s.note("next rotation: %s", s.log.Time(next))
	}
	return s.printSaved(saved)
}

func (s *session) awaitSaved(d *wire.Description) error {
	r := wire.Rotation{ID: cell(d.LastRotationID), Path: d.Path, Status: pending}
	if err := s.await(&r); err != nil {
		return err
	}
	if err := failureOf(r); err != nil {
		return err
	}
	return s.get("/v1/status/"+string(d.Path), d)
}

func (s *session) printSaved(saved wire.SavedSecret) error {
	state := "is at version " + cell(&saved.Version)
	switch {
	case saved.Source != nil:
		state = "is read from its source"
	case saved.EffectiveStrategy == "template":
		state = "is a template, at version " + cell(&saved.Version)
	case saved.Status == "rotating":
		state += ", and a rotation is under way"
	case saved.Version == 0 && saved.EffectiveStrategy == "manual":
		state = "has no value yet; keyturn put gives it one"
	case saved.Version == 0:
		state = "has no value yet; its first rotation is due now"
	}
	if err := s.done(saved, "%s %s", saved.Path, state); err != nil || s.json || saved.SigningSecret == "" {
		return err
	}
	return s.out.Say("signing secret, shown this once: %s", saved.SigningSecret)
}

func (s *session) warn(d wire.Description) {
	for _, warning := range d.Warnings {
		s.note("warning: %s", warning)
	}
}
