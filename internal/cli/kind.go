package cli

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"keyturn/internal/client"
	"keyturn/internal/secret"
)

// kind is a collection of the API's whose items a person knows by name.
type kind struct {
	command, noun, route string
	// remark, unless it is nil, tells a person more about an item that they have created or edited.
	remark func(*session, json.RawMessage)
}

// named is what the items of every kind have. A store connection has no id but its name.
type named struct {
	ID   string `json:"id"`
	Name string `json:"name"`
}

// id returns the id of the item with this name or id.
func (k kind) id(s *session, name string) (string, error) {
	items, err := client.All[named](s.ctx, s.Client, k.route)
	if client.StatusOf(err) == http.StatusForbidden {
		// Listing needs admin on the tenant, and using an id may need less.
		if isID(name) {
			return url.PathEscape(name), nil
		}
		return "", withHint(err, "finding a %s by its name needs admin; its id works in the name's place", k.noun)
	} else if err != nil {
		return "", err
	}
	switch items = slices.DeleteFunc(items, func(item named) bool { return item.Name != name && (item.ID != name || name == "") }); {
	case len(items) == 0 && isID(name) && s.given("cascade"): // it may be gone already
		return url.PathEscape(name), nil
	case len(items) == 0:
		return "", withHint(fmt.Errorf("there is no %s %q", k.noun, name), "keyturn %s list shows them, and keyturn %[1]s create makes one", k.command)
	case len(items) > 1:
		return "", withHint(fmt.Errorf("more than one %s is named %q", k.noun, name), "give its id, from keyturn %s list", k.command)
	case items[0].ID == "":
		return name, nil
	}
	return items[0].ID, nil
}

// one returns the noun with its article.
func (k kind) one() string {
	if strings.ContainsAny(k.noun[:1], "aeiouO") {
		return "an " + k.noun
	}
	return "a " + k.noun
}

func isID(text string) bool {
	_, id, _ := strings.Cut(text, "_")
	id, _, _ = strings.Cut(id, ".") // a token's may end in its tenant
	return len(id) >= 16 && strings.Trim(id, "0123456789abcdef") == ""
}

// onOne makes a command whose first argument names an item. do gets that item's route.
func (k kind) onOne(cmd *cobra.Command, do func(s *session, route string, args []string) error) *cobra.Command {
	if cmd.Example == "" {
		cmd.Example = "  keyturn " + k.command + " " + cmd.Use
	}
	cmd.ValidArgsFunction = func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) == 0 {
			return k.complete(cmd, args, typed)
		}
		return completeArgument(cmd, args, typed)
	}
	return reporting(cmd, func(s *session, args []string) error {
		id, err := k.id(s, args[0])
		if err != nil {
			return err
		}
		return do(s, k.route+"/"+id, args)
	})
}

func (k kind) menu(plural, short string, commands ...*cobra.Command) *cobra.Command {
	return menu(&cobra.Command{Use: k.command, Aliases: []string{plural}, Short: short}, commands...)
}

func listOf[T any](k kind, l listing[T]) *cobra.Command {
	l.empty = fmt.Sprintf("there is no %s yet; keyturn %s create makes one", k.noun, k.command)
	return reporting(&cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List each " + k.noun, Example: "  keyturn " + k.command + " list --json",
	}, func(s *session, _ []string) error { return l.fetch(s, k.route) })
}

func (k kind) show() *cobra.Command {
	return k.onOne(&cobra.Command{Use: "show NAME", Aliases: []string{"get"}, Short: "Show " + k.one() + "'s settings"}, func(s *session, route string, _ []string) error {
		var item json.RawMessage
		if err := s.get(route, &item); err != nil {
			return err
		}
		return s.show(item)
	})
}

func (k kind) remove(short string) *cobra.Command {
	return k.onOne(&cobra.Command{Use: "delete NAME", Aliases: []string{"rm"}, Short: short}, func(s *session, route string, args []string) error {
		if err := s.Do(s.ctx, http.MethodDelete, route, nil, nil); err != nil {
			return err
		}
		return s.done(fields{"deleted": args[0]}, "deleted the %s %s", k.noun, args[0])
	})
}

func (k kind) create(example string, options ...option) *cobra.Command {
	cmd := reporting(&cobra.Command{Use: "create NAME", Aliases: []string{"add"}, Short: "Create " + k.one(), Example: example}, func(s *session, args []string) error {
		body, err := bodyFrom(s, options)
		if err != nil {
			return err
		}
		body["name"] = args[0]
		return k.write(s, "created", http.MethodPost, k.route, body)
	})
	return withOptions(cmd, options)
}

func (k kind) edit(example string, options ...option) *cobra.Command {
	options = append(options, option{"name", "name", "a new `name`", asText})
	cmd := k.onOne(&cobra.Command{
		Use: "edit NAME", Aliases: []string{"update"}, Short: "Change " + k.one(), Example: example,
		Long: "Change the settings that you name. An empty value, as in --flag '', resets a setting to its default.",
	}, func(s *session, route string, _ []string) error {
		body, err := bodyFrom(s, options)
		if err != nil {
			return err
		}
		if len(body) == 0 {
			return misuse("there is nothing to change; add a flag")
		}
		if s.cmd.Flag("dry-run") != nil {
			if goOn, err := s.foresee(http.MethodPatch, route, body); !goOn {
				return err
			}
		}
		return k.write(s, "changed", http.MethodPatch, route, body)
	})
	return withOptions(cmd, options)
}

// write saves an item, and shows a signing secret that the server has just made.
func (k kind) write(s *session, did, method, route string, body any) error {
	var item json.RawMessage
	if err := s.Do(s.ctx, method, route, body, &item); err != nil {
		return err
	}
	var saved struct{ Name, Secret string }
	if err := json.Unmarshal(item, &saved); err != nil {
		return err
	}
	if k.remark != nil {
		defer k.remark(s, item)
	}
	if err := s.done(item, "%s the %s %s", did, k.noun, saved.Name); err != nil || s.json || saved.Secret == "" || saved.Secret == secret.Mask {
		return err
	}
	return s.out.Say("signing secret, shown this once: %s", saved.Secret)
}
