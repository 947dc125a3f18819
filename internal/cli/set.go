package cli

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"keyturn/internal/app"
	"keyturn/internal/client"
	"keyturn/internal/settings"
	"keyturn/internal/strategy/vendorkey/definition"
	"keyturn/internal/wire"
)

func setCommand() *cobra.Command {
	var edit secretFlags
	var handle string
	cmd := reporting(&cobra.Command{
		Use:        "set PATH",
		Short:      "Create a secret or change its settings, without giving a value",
		Long:       "Create a secret or change its settings. What you leave out stays as it is.\n\nA new secret takes the value that its first store holds. If there is none, it rotates at once.\nFor a database user that is in use, give today's password with keyturn put instead.",
		SuggestFor: []string{"create", "edit", "add", "new", "generate"},
		Example: `  keyturn set shop/prod/SESSION_KEY --strategy generate --policy monthly
  keyturn set shop/prod/SESSION_KEY --store aws+sm://shop/session
  keyturn set shop/prod/DB --strategy postgres --with host=db.internal --with database=shop \
    --with users=app_a,app_b --with admin.secret=shop/admin/DB
  keyturn set shop/prod/SENDGRID_KEY --vendor sendgrid --with token=@admin.key --with scopes=mail.send --policy monthly
  keyturn set shop/prod/DATABASE_URL --template 'postgres://${DB#username|url}:${DB#password|url}@db.internal/shop'
  keyturn set shop/prod/DB --derived 'url=postgres://${#username|url}:${#password|url}@${#host}/${#database}'
  keyturn set shop/prod/DB --clear policy`,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) > 1 {
				return withHint(misuse("set takes a PATH and flags, and no value"), "keyturn put PATH saves a value")
			}
			return argsAsInUse(cmd, args)
		},
	}, onPath(func(s *session, path string) error {
		body, options, err := edit.body(s, path)
		if err != nil {
			return err
		}
		if handle != "" {
			options["handle"] = handle
		}
		if len(body) == 1 && len(options) == 0 {
			return withHint(misuse("there is nothing to set"), "add a flag such as --policy or --strategy; keyturn put PATH saves a value")
		}
		return s.save(path, body)
	}))
	edit.declare(cmd)
	cmd.Flags().StringVar(&handle, "handle", "", "the target's `name` for the current value, by which it is revoked later")
	return foreseeable(waiting(cmd))
}

// strategyFlags give a strategy, or changes to the one that a secret has.
type strategyFlags struct {
	strategy, vendor string
	with             []string
}

func (f *strategyFlags) declare(cmd *cobra.Command) {
	types := settings.Names(app.Kinds().Strategies)
	cmd.Flags().StringVar(&f.strategy, "strategy", "", "the `type` of strategy ("+strings.Join(types, ", ")+"), or all of it as JSON or @FILE")
	cmd.Flags().StringVar(&f.vendor, "vendor", "", "rotate a vendor's key: a `name` from keyturn vendor list, or @FILE for a definition of your own")
	cmd.Flags().StringArrayVar(&f.with, "with", nil, "a `setting` that keyturn help strategy TYPE or keyturn vendor show NAME lists: "+settingForms)
	offer(cmd, "vendor", oneOf(definition.Names()...))
	offer(cmd, "strategy", oneOf(types...))
}

// build returns nil if no strategy is named or changed.
func (f *strategyFlags) build(s *session, path string) (settings.Object, error) {
	var text json.RawMessage
	var err error
	switch {
	case s.given("vendor") && s.given("strategy") && f.strategy != vendorType:
		err = misuse("--vendor gives the strategy, so leave out --strategy")
	case s.given("vendor"):
		text, err = s.vendorStrategy(f.vendor)
	case strings.IndexAny(f.strategy, "{@") == 0:
		text, err = s.document("strategy", f.strategy)
	case s.given("strategy"):
		text = settings.Encode(fields{"type": f.strategy})
	case len(f.with) == 0:
		return nil, nil
	default:
		var d wire.Description
		if err = s.get("/v1/status/"+path, &d); err == nil && string(d.Strategy) == "null" {
			err = misuse("%s has no strategy of its own for --with to change; add --strategy or --vendor", path)
		}
		text = d.Strategy // its masks keep the stored credentials
	}
	if err != nil {
		return nil, err
	}
	strategy, err := settings.Parse(text)
	if err != nil {
		return nil, fmt.Errorf("--strategy: %w", err)
	}
	if strategy.Text("type") == vendorType {
		return s.assignInputs(strategy, f.with)
	}
	return s.assignTo(strategy, f.with, app.Kinds().Strategies, "type")
}

// toTry returns the body of a request that uses a strategy without saving it.
func (f *strategyFlags) toTry(s *session, path string) (fields, error) {
	body := fields{"path": path}
	strategy, err := f.build(s, path)
	if strategy != nil {
		body["strategy"] = strategy
	}
	return body, err
}

// secretFlags are the settings that put and set share.
type secretFlags struct {
	strategyFlags
	policy, secretPolicy, source, template, rotatedAt string
	targetMoved                                       bool
	stores, metadata, derived, clear                  []string
}

func (f *secretFlags) declare(cmd *cobra.Command) {
	f.strategyFlags.declare(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.policy, "policy", "", "the rotation policy's `name`")
	flags.StringVar(&f.secretPolicy, "secret-policy", "", "the `name` of the secret policy, which says how values are made")
	flags.StringArrayVar(&f.stores, "store", nil, "the `URI` of a store that gets the value, over what it holds; repeat it to name them all")
	flags.StringArrayVar(&f.metadata, "metadata", nil, "a `setting` to add to the metadata, which is not encrypted: "+settingForms)
	flags.StringVar(&f.source, "source", "", "a function to call at each open, as `JSON` or @FILE: {url, request, secret}")
	flags.StringVar(&f.template, "template", "", "the `text` from which the secret is worked out at each read, such as '${DB#password}', or @FILE")
	flags.StringArrayVar(&f.derived, "derived", nil, "a key to add to each version, as `KEY=TEXT` with ${#other} for another key; KEY= removes it")
	flags.StringVar(&f.rotatedAt, "last-rotated", "", "the RFC 3339 `time` at which the value was made, if not now")
	flags.BoolVar(&f.targetMoved, "target-moved", false, "this is the same server at a new address: revoke the old credentials there")
	flags.StringSliceVar(&f.clear, "clear", nil, "`settings` to remove: "+strings.Join(clearable(), ", "))
	offer(cmd, "policy", policyKind().complete)
	offer(cmd, "secret-policy", secretPolicyKind().complete)
	offer(cmd, "clear", oneOf(clearable()...))
}

func clearable() []string {
	return []string{"policy", "secret-policy", "strategy", "source", "template", "derived", "stores", "metadata"}
}

// body returns a put's body, and the options within it.
func (f *secretFlags) body(s *session, path string) (body, options fields, err error) {
	options = fields{}
	body = fields{"options": options}
	if err := f.clearIn(body, options); err != nil {
		return nil, nil, err
	}
	take := func(given bool, into fields, field string, read func() (any, error)) {
		if given && err == nil {
			into[field], err = read()
		}
	}
	take(s.given("policy"), options, "rotation_policy_id", func() (any, error) { return policyKind().id(s, f.policy) })
	take(s.given("secret-policy"), options, "secret_policy_id", func() (any, error) { return secretPolicyKind().id(s, f.secretPolicy) })
	take(f.targetMoved, options, "target_moved", func() (any, error) { return true, nil })
	take(s.given("last-rotated"), options, "last_rotated_at", func() (any, error) { return f.rotatedAt, nil })
	take(s.given("strategy") || s.given("vendor") || s.given("with"), body, "strategy", func() (any, error) { return f.build(s, path) })
	take(s.given("source"), body, "source", func() (any, error) { return s.document("source", f.source) })
	take(s.given("template"), body, "template", func() (any, error) { return f.templateText(s) })
	take(s.given("derived"), body, "derived", func() (any, error) { return f.mergedDerived(s, path) })
	take(s.given("store"), body, "stores", func() (any, error) { return f.stores, nil })
	take(s.given("metadata"), body, "metadata", func() (any, error) { return f.mergedMetadata(s, path) })
	return body, options, err
}

func (f *secretFlags) clearIn(body, options fields) error {
	for _, name := range f.clear {
		switch {
		case name == "policy":
			options["rotation_policy_id"] = nil
		case name == "secret-policy":
			options["secret_policy_id"] = nil
		case slices.Contains(clearable(), name):
			body[name] = nil
		default:
			return misuse("--clear: %q is not one of %s", name, strings.Join(clearable(), ", "))
		}
	}
	return nil
}

func (f *secretFlags) mergedMetadata(s *session, path string) (settings.Object, error) {
	var d struct{ Metadata settings.Object }
	if !slices.Contains(f.clear, "metadata") {
		if err := s.get("/v1/status/"+path, &d); err != nil && client.StatusOf(err) != http.StatusNotFound {
			return nil, err
		}
	}
	return s.assign(d.Metadata, f.metadata)
}

// templateText takes a file byte for byte, as put does.
func (f *secretFlags) templateText(s *session) (string, error) {
	file, inFile := strings.CutPrefix(f.template, "@")
	if !inFile {
		return f.template, checkUTF8("--template", f.template)
	}
	text, err := readExact(s.cmd, file)
	if err != nil {
		return "", fmt.Errorf("--template: %w", err)
	}
	return text, nil
}

func (f *secretFlags) mergedDerived(s *session, path string) (map[string]string, error) {
	d := wire.Description{Derived: map[string]string{}}
	if !slices.Contains(f.clear, "derived") {
		if err := s.get("/v1/status/"+path, &d); err != nil && client.StatusOf(err) != http.StatusNotFound {
			return nil, err
		}
	}
	for _, setting := range f.derived {
		key, text, found := strings.Cut(setting, "=")
		if !found {
			return nil, misuse("--derived takes KEY=TEXT, or KEY= to remove a key")
		}
		if err := checkUTF8("--derived", setting); err != nil {
			return nil, err
		}
		if d.Derived[key] = text; text == "" {
			delete(d.Derived, key)
		}
	}
	return d.Derived, nil
}

func checkCommand() *cobra.Command {
	var unsaved strategyFlags
	cmd := reporting(&cobra.Command{
		Use:   "check PATH",
		Short: "Try a strategy's connection and privileges, and change nothing",
		Example: `  keyturn check shop/prod/DB
  keyturn check shop/prod/DB --with host=new-db.internal   # before you save it`,
	}, onPath(func(s *session, path string) error {
		body, err := unsaved.toTry(s, path)
		if err != nil {
			return err
		}
		var result wire.CheckResult
		if err := s.post("/v1/check", body, &result); err != nil {
			return err
		}
		return showCheck(s, path, result)
	}))
	unsaved.declare(cmd)
	return cmd
}

// showCheck gives each warning, and each of several problems, a line of its own.
func showCheck(s *session, path string, result wire.CheckResult) error {
	list := func(label, lines string) {
		for line := range strings.Lines(lines) {
			if !s.json {
				_ = s.out.Say("%s: %s", label, strings.TrimSuffix(line, "\n")) // the exit status has the verdict
			}
		}
	}
	list("warning", result.Warning)
	if result.OK {
		return s.done(result, "%s: nothing was found that would stop a rotation", path)
	}
	cause := strings.TrimPrefix(result.Error, path+": ")
	if strings.Contains(cause, "\n") {
		list("problem", cause)
		cause = fmt.Sprintf("the check found %d problems", strings.Count(cause, "\n")+1)
	}
	return s.failed(result, fmt.Errorf("%s could not rotate: %s", path, cause))
}
