package cli

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"keyturn/internal/cli/environ"
	"keyturn/internal/cli/screen"
	"keyturn/internal/client"
	"keyturn/internal/wire"
)

func getCommand() *cobra.Command {
	var version, rotation, field string
	cmd := reporting(&cobra.Command{
		Use:        "get PATH",
		Short:      "Print a value",
		Long:       "Print a value: a string as it is, and anything else as JSON. No line end is added, except on a terminal.",
		SuggestFor: []string{"read", "cat"},
		Example: `  keyturn get shop/prod/STRIPE_KEY
  keyturn get shop/prod/DB --field password
  keyturn get shop/prod/TLS_KEY --version 3 > key.pem`,
	}, onPath(func(s *session, path string) (err error) {
		var v wire.Version
		if err := s.get(withQuery("/v1/secrets/"+path, "version", version, "rotation", rotation), &v); err != nil {
			return s.unlessPrefix(path, err)
		}
		if s.given("field") {
			if v.Data, err = fieldOf(v, field); err != nil {
				return err
			}
		}
		if v.Stale {
			s.note("warning: version %d is past its grace period", v.Version)
		}
		if s.json {
			return s.out.JSON(v)
		}
		return s.out.Exact(environ.Text(v.Data))
	}))
	cmd.Flags().StringVar(&version, "version", "", "an older version's `number`, or pending for the new value of an unfinished rotation")
	cmd.Flags().StringVar(&rotation, "rotation", "", "the `id` of a cancelled rotation, for the new value that it gave up")
	cmd.Flags().StringVar(&field, "field", "", "only this `key` of an object")
	return cmd
}

func fieldOf(v wire.Version, name string) (json.RawMessage, error) {
	var object map[string]json.RawMessage
	if json.Unmarshal(v.Data, &object) != nil {
		return nil, withHint(fmt.Errorf("the value of %s is not an object, so it has no fields", v.Path), "keyturn put --as-json saves an object")
	}
	if object[name] == nil {
		return nil, fmt.Errorf("%s has no field %q; it has %s", v.Path, name, strings.Join(slices.Sorted(maps.Keys(object)), ", "))
	}
	return object[name], nil
}

// unlessPrefix gives a better hint where a secret was not found because the path is a prefix.
func (s *session) unlessPrefix(path string, err error) error {
	var under wire.List[wire.Description]
	if client.StatusOf(err) != http.StatusNotFound || s.get("/v1/secrets?limit=1&prefix="+path, &under) != nil ||
		len(under.Data) == 0 || string(under.Data[0].Path) == path {
		return err
	}
	if s.cmd.Name() == "status" {
		return withHint(err, "it is a prefix: keyturn status %s/ lists what needs a person under it, and keyturn list %[1]s all that is there", path)
	}
	return withHint(err, "it is a prefix: try keyturn list %s, or keyturn open %[1]s", path)
}

func secretListing(empty string) listing[wire.Description] {
	return listing[wire.Description]{"PATH VERSION STATUS STRATEGY ROTATED NEXT", func(out screen.Screen, d wire.Description) []string {
		next := out.Time(d.NextRotationAt)
		if d.Blocked {
			next = "blocked"
		}
		return []string{string(d.Path), strconv.Itoa(d.Version), string(d.Status), d.EffectiveStrategy, out.Time(d.LastRotatedAt), next}
	}, empty}
}

func listCommand() *cobra.Command {
	var status, search string
	var deleted bool
	cmd := reporting(&cobra.Command{
		Use: "list [PREFIX]", Aliases: []string{"ls"},
		Short:   "List secrets, without their values",
		Example: "  keyturn list shop/prod\n  keyturn list --status error --json",
	}, func(s *session, args []string) error {
		policy, err := s.policyFilter()
		if err != nil {
			return err
		}
		filters := []string{"prefix", firstOf(args), "status", status, "search", search, "policy_id", policy}
		if deleted {
			return listing[wire.Description]{"PATH VERSION DELETED", func(out screen.Screen, d wire.Description) []string {
				return []string{string(d.Path), strconv.Itoa(d.Version), out.Time(&d.DeletedAt)}
			}, "no deleted secret can be brought back"}.fetch(s, withQuery("/v1/secrets", append(filters, "deleted", "true")...))
		}
		route := withQuery("/v1/secrets", filters...)
		if !strings.Contains(route, "?") {
			return secretListing("there are no secrets yet; keyturn put PATH saves one").fetch(s, route)
		}
		return secretListing("no secret matches").fetch(s, route)
	})
	cmd.Flags().StringVar(&status, "status", "", "only those with this `status`, such as error or overdue")
	cmd.Flags().StringVar(&search, "search", "", "only the paths that hold this `text`")
	cmd.Flags().BoolVar(&deleted, "deleted", false, "list the deleted secrets that keyturn undelete can bring back")
	offer(cmd, "status", oneOf("error", "rotating", "paused", "overdue", "pending_revocation", "due_soon", "up_to_date", "unscheduled"))
	return byPolicy(cmd, "only those with the rotation policy of this `name`")
}

func byPolicy(cmd *cobra.Command, usage string) *cobra.Command {
	cmd.Flags().String("policy", "", usage)
	offer(cmd, "policy", policyKind().complete)
	return cmd
}

// policyFilter returns the id of the policy that byPolicy's flag names, if it was given.
func (s *session) policyFilter() (string, error) {
	if !s.given("policy") {
		return "", nil
	}
	return policyKind().id(s, s.cmd.Flag("policy").Value.String())
}

func versionsCommand() *cobra.Command {
	spans := listing[wire.Span]{"VERSION STATE CREATED GRACE_ENDS", func(out screen.Screen, v wire.Span) []string {
		return []string{strconv.Itoa(v.Version), v.State, out.Time(&v.CreatedAt), out.Time(v.GraceEnds)}
	}, "it has no value yet"}
	return limited(reporting(&cobra.Command{
		Use: "versions PATH", Short: "List a secret's versions and their grace periods", Example: "  keyturn versions shop/prod/DB",
	}, onPath(func(s *session, path string) error { return spans.fetch(s, "/v1/versions/"+path) })))
}

func deleteCommand() *cobra.Command {
	var permanent bool
	cmd := reporting(&cobra.Command{
		Use: "delete PATH", Aliases: []string{"rm"},
		Short:   "Delete a secret; it can be brought back for 7 days",
		Long:    "Delete a secret. It stops rotating and cannot be read. Its stores keep their copies, and old credentials are still revoked on time.",
		Example: "  keyturn delete shop/staging/OLD_KEY",
	}, onPath(func(s *session, path string) error {
		if err := s.Do(s.ctx, http.MethodDelete, fmt.Sprintf("/v1/secrets/%s?permanent=%t", path, permanent), nil, nil); err != nil {
			return s.unlessPrefix(path, err)
		}
		result := fields{"path": path, "permanent": permanent}
		if permanent {
			return s.done(result, "deleted %s for good", path)
		}
		return s.done(result, "deleted %s; for 7 days, keyturn undelete %[1]s brings it back", path)
	}))
	cmd.Flags().BoolVar(&permanent, "permanent", false, "free the path at once, with no way back")
	return cmd
}

func undeleteCommand() *cobra.Command {
	return reporting(&cobra.Command{
		Use: "undelete PATH", Short: "Bring back a deleted secret", Example: "  keyturn undelete shop/staging/OLD_KEY",
	}, onPath(func(s *session, path string) error {
		var d wire.Description
		if err := s.post("/v1/restore", fields{"path": path}, &d); err != nil {
			return err
		}
		return s.done(d, "%s is back, at version %d", path, d.Version)
	}))
}
