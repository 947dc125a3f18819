package cli

import (
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"keyturn/internal/client"
	"keyturn/internal/secret"
	"keyturn/internal/wire"
)

// foreseeable adds the flag of a command that calls [session.foresee].
func foreseeable(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().Bool("dry-run", false, "check the request and show its effects, and change nothing")
	return cmd
}

func (s *session) dryRun() bool {
	dry, _ := s.cmd.Flags().GetBool("dry-run") // false where there is no such flag
	return dry
}

// foresee prints the effects that a request would have, and reports whether to go on and make it.
// It never asks, as scripts run on terminals too.
func (s *session) foresee(method, route string, body any) (goOn bool, err error) {
	var found wire.Effects
	if err := s.Do(s.ctx, method, route+"?dry_run=true", body, &found); err != nil {
		if s.dryRun() || !mayPass(err) {
			return false, err
		}
		return true, nil
	}
	for _, e := range found.Effects {
		if asked := e.Code == secret.RotatesNow && s.cmd.Name() == "rotate"; !asked || s.dryRun() {
			s.note("%s", describeEffect(e))
		}
	}
	if s.dryRun() {
		return false, s.done(found, "dry run: nothing was changed")
	}
	return true, nil
}

// mayPass reports whether the real request could succeed after its dry run has failed so.
func mayPass(err error) bool {
	status := client.StatusOf(err)
	olderServer := status == http.StatusBadRequest && strings.Contains(err.Error(), `"dry_run"`)
	return olderServer || status == http.StatusConflict || status >= http.StatusTooManyRequests
}

func describeEffect(e wire.Effect) string {
	const pathsShown = 5
	text := "warning: " + e.Message
	if e.Code == secret.RotatesNow && e.Count == 1 {
		text = "note: " + e.Message
	}
	if e.Count > 1 {
		text += " (" + strings.ReplaceAll(joined(e.Paths[:min(len(e.Paths), pathsShown)]), ",", ", ")
		if e.Count > pathsShown {
			text += " and " + counted(e.Count-pathsShown, "other", "others")
		}
		text += ")"
	}
	return text
}
