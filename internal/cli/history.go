package cli

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"keyturn/internal/cli/screen"
	"keyturn/internal/client"
	"keyturn/internal/secret"
	"keyturn/internal/wire"
)

func historyCommand() *cobra.Command {
	rotations := listing[wire.Rotation]{"STARTED PATH STATUS VERSION TRIGGER ACTOR ID ERROR", func(out screen.Screen, r wire.Rotation) []string {
		return []string{out.Time(&r.StartedAt), string(r.Path), r.Status, cell(r.NewVersion), r.Trigger, cmp.Or(r.ActorName, r.Actor), r.ID, cell(r.Error)}
	}, "no rotation matches"}
	var status string
	cmd := reporting(&cobra.Command{
		Use: "history [PATH|PREFIX]", Short: "List rotations, newest first", SuggestFor: []string{"log", "rotations"},
		Example: "  keyturn history shop/prod/DB\n  keyturn history --policy monthly --status failed",
	}, func(s *session, args []string) error {
		if s.given("policy") && len(args) > 0 {
			return misuse("give a PATH or --policy, and not both")
		}
		policy, err := s.policyFilter()
		if err != nil {
			return err
		}
		if policy != "" {
			return rotations.fetch(s, withQuery(policyKind().route+"/"+policy+"/history", "status", status))
		}
		return rotations.fetch(s, withQuery("/v1/rotations", s.pathOrPrefix(args), firstOf(args), "status", status))
	})
	byOutcome(cmd, &status)
	return limited(byPolicy(cmd, "only those of the rotation policy with this `name`"))
}

// pathOrPrefix returns the query parameter for an optional argument: a secret's path means that secret alone.
func (s *session) pathOrPrefix(args []string) string {
	if path, err := pathIn(firstOf(args)); err != nil || client.StatusOf(s.get("/v1/status/"+path, nil)) == http.StatusNotFound {
		return "prefix"
	}
	return "path"
}

func byOutcome(cmd *cobra.Command, status *string) {
	cmd.Flags().StringVar(status, "status", "", "only those with this `status`: pending, success or failed")
	offer(cmd, "status", oneOf(pending, succeeded, "failed"))
}

func dueCommand() *cobra.Command {
	within := durationFlag{secret.Duration(24 * time.Hour)}
	var failOverdue bool
	cmd := reporting(&cobra.Command{
		Use: "due [PREFIX]", Short: "List the secrets that fall due, soonest first",
		Example: "  keyturn due --within 7d\n  keyturn due shop/prod --fail-overdue   # in CI",
	}, func(s *session, args []string) error {
		policy, err := s.policyFilter()
		if err != nil {
			return err
		}
		route := func(d time.Duration) string {
			return withQuery("/v1/rotation/due", "prefix", firstOf(args), "policy_id", policy, "within_hours", strconv.FormatFloat(d.Hours(), 'f', -1, 64))
		}
		if err := secretListing("nothing falls due within "+within.Duration.String()).fetch(s, route(within.Std())); err != nil || !failOverdue {
			return err
		}
		return s.checkNoneOverdue(route(0))
	})
	cmd.Flags().Var(&within, "within", "how far to look ahead")
	cmd.Flags().BoolVar(&failOverdue, "fail-overdue", false, "exit with status 1 if a secret is past its time")
	return byPolicy(cmd, "only those with the rotation policy of this `name`")
}

// checkNoneOverdue goes by the server's clock, and not by the status, in which error hides overdue.
func (s *session) checkNoneOverdue(dueByNow string) error {
	late, err := client.All[wire.Description](s.ctx, s.Client, dueByNow)
	if late = slices.DeleteFunc(late, func(d wire.Description) bool { return d.Status == "rotating" }); err != nil || len(late) == 0 {
		return err
	}
	return withHint(fmt.Errorf("%s overdue", counted(len(late), "secret is", "secrets are")), "keyturn status %s shows why", late[0].Path)
}

func auditCommand() *cobra.Command {
	records := listing[wire.AuditRecord]{"TIME TYPE OUTCOME ACTOR PATH DETAIL", func(_ screen.Screen, r wire.AuditRecord) []string {
		if r.Type == "SECRET_REVOKED" && r.Outcome == succeeded && (r.AtTarget == nil || !*r.AtTarget) {
			r.Outcome = "retired" // "success" would read as if the credential had been ended
		}
		return []string{r.Time.Format(time.RFC3339), r.Type, r.Outcome, cmp.Or(r.ActorName, r.Actor), cell(r.Path), auditDetail(r)}
	}, "no record matches"}
	var eventType, since, actor string
	cmd := reporting(&cobra.Command{
		Use: "audit [PATH|PREFIX]", Short: "List who did what, newest first",
		Example: "  keyturn audit shop/prod/DB --type secret.read --since 7d\n  keyturn audit shop/prod --actor ci\n  keyturn audit --limit 0 --json",
	}, func(s *session, args []string) error {
		from, err := startOf(since)
		if err != nil {
			return err
		}
		return records.fetch(s, withQuery("/v1/audit", s.pathOrPrefix(args), firstOf(args), "actor", actor, "type", eventType, "since", from))
	})
	cmd.Flags().StringVar(&actor, "actor", "", "only what the token with this `name` or id did")
	cmd.Flags().StringVar(&eventType, "type", "", "only this `type`, written secret.read or SECRET_READ")
	cmd.Flags().StringVar(&since, "since", "", "only from this `time`: a duration such as 7d, a date in UTC, or RFC 3339")
	return limited(cmd)
}

func startOf(since string) (string, error) {
	if _, err := time.Parse(time.RFC3339, since); err == nil || since == "" {
		return since, nil
	}
	if day, err := time.Parse(time.DateOnly, since); err == nil {
		return day.Format(time.RFC3339), nil
	}
	ago, err := secret.ParseDuration(since)
	if err != nil {
		return "", misuse("--since: must be a duration such as 7d, a date such as 2026-01-31, or an RFC 3339 time")
	}
	return time.Now().Add(-ago.Std()).UTC().Format(time.RFC3339), nil
}

func auditDetail(r wire.AuditRecord) string {
	if r.Type == "SECRET_REVOKED" || r.Type == "CREDENTIAL_ABANDONED" {
		return r.Ending()
	}
	if r.Type == "REVOCATION_HELD" {
		return r.Holding()
	}
	if version := cmp.Or(r.NewVersion, r.Version); version > 0 && r.Stale {
		return "version " + strconv.Itoa(version) + ", stale: past its grace period"
	} else if version > 0 && r.Error == "" {
		return "version " + strconv.Itoa(version)
	}
	return cmp.Or(r.Error, r.Route, joined(r.Changed), r.Subject, r.RotationID)
}
