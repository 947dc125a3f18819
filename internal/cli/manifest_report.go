package cli

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"keyturn/internal/cli/screen"
	"keyturn/internal/manifest"
)

// fileReport is what apply and import have done, or would do.
type fileReport struct {
	DryRun    bool             `json:"dry_run"`
	Created   int              `json:"created"`
	Updated   int              `json:"updated"`
	Unchanged int              `json:"unchanged"`
	Steps     []*manifest.Step `json:"steps"`

	resent int
}

func (s *session) applyFile(name, prefix string, parse fileParser) error {
	file, err := s.parseFile(name, prefix, parse)
	if err != nil {
		return nothingWritten(err)
	}
	plan, err := file.Plan(s.ctx, s.Client)
	if err != nil {
		return nothingWritten(err)
	}
	report := fileReport{Steps: []*manifest.Step{}}
	var printErr error
	tell := func(step *manifest.Step) {
		if report.count(step) && !s.json {
			printErr = cmp.Or(printErr, s.out.Exact(describeStep(step)))
		}
		for _, e := range step.Effects {
			s.note("%s", describeEffect(e))
		}
	}
	if report.DryRun = s.dryRun(); report.DryRun {
		if err := plan.Foresee(s.ctx); err != nil {
			return err
		}
		for _, step := range plan.Steps() {
			tell(step)
		}
	} else {
		// An interrupt waits for the calls in flight, whose answers may hold a signing secret.
		ctx, stop := signal.NotifyContext(s.ctx, os.Interrupt, syscall.SIGTERM)
		defer stop()
		err = plan.Apply(ctx, tell)
	}
	if err != nil {
		err = withHint(err, "it stopped there, and what is listed is done; the same command goes on with the rest")
	}
	return cmp.Or(printErr, s.done(report, "%s", report.summary(err != nil)), err)
}

// nothingWritten begins a list of problems on a line of its own, where an editor finds the first.
func nothingWritten(err error) error {
	if _, isList := errors.AsType[interface {
		error
		Unwrap() []error
	}](err); isList {
		return fmt.Errorf("nothing was changed, because of this:\n%w", err)
	}
	return err
}

// count reports whether there is anything to say about the step.
func (r *fileReport) count(step *manifest.Step) bool {
	switch step.Action {
	case manifest.Create:
		r.Created++
	case manifest.Update:
		r.Updated++
	default:
		if r.Unchanged++; step.Resends {
			r.resent++
		}
	}
	r.Steps = append(r.Steps, step)
	return step.Action != manifest.Keep || len(step.Notes) > 0
}

func (r *fileReport) summary(stopped bool) string {
	text := fmt.Sprintf("%d created, %d updated, %d unchanged.", r.Created, r.Updated, r.Unchanged)
	switch {
	case stopped:
		return "Stopped after " + text
	case r.Created+r.Updated == 0:
		text = fmt.Sprintf("No changes: %d unchanged.", r.Unchanged)
	case r.DryRun:
		text = fmt.Sprintf("Dry run: %d to create, %d to update, %d unchanged.", r.Created, r.Updated, r.Unchanged)
	}
	switch {
	case r.resent == 0:
		return text
	case r.DryRun:
		return text + fmt.Sprintf(" Credentials cannot be compared, so those of %d would be sent again.", r.resent)
	}
	return text + fmt.Sprintf(" Credentials cannot be compared, so those of %d were sent again.", r.resent)
}

func describeStep(step *manifest.Step) string {
	sign := map[manifest.Action]string{manifest.Create: "+", manifest.Update: "~", manifest.Keep: "="}[step.Action]
	lines := []string{sign + " " + step.Kind + " " + step.Name}
	for _, c := range step.Changes {
		if step.Action == manifest.Create {
			lines = append(lines, c.Field+": "+c.To)
		} else {
			lines = append(lines, c.Field+": "+cmp.Or(c.From, "(not set)")+" -> "+cmp.Or(c.To, "(not set)"))
		}
	}
	for _, note := range step.Notes {
		lines = append(lines, "note: "+note)
	}
	if step.SigningSecret != "" {
		lines = append(lines, "signing secret, shown only this once: "+step.SigningSecret)
	}
	for i, line := range lines {
		lines[i] = screen.Line(line)
	}
	return strings.Join(lines, "\n    ") + "\n"
}
