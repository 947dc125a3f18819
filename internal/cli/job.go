package cli

import (
	"fmt"
	"maps"
	"net/http"
	"slices"

	"keyturn/internal/client"
	"keyturn/internal/wire"
)

// policyRun follows a policy-wide rotation. The job only starts rotations, so
// their ends are read from the policy's history.
type policyRun struct {
	Job       wire.Job        `json:"job"`
	Rotations []wire.Rotation `json:"rotations"`
	// Manual secrets have become due, and wait for a value.
	Manual []string `json:"manual"`

	// unfinished has the attempts that have been told of, by rotation id.
	unfinished map[string]int
	failures   int
}

func (s *session) rotatePolicy(name string, paths []string, body fields) error {
	id, err := policyKind().id(s, name)
	if err != nil {
		return err
	}
	if len(paths) > 0 {
		body["secret_paths"] = paths
	}
	if goOn, err := s.foresee(http.MethodPost, policyKind().route+"/"+id+"/rotate", body); !goOn {
		return err
	}
	run := policyRun{Rotations: []wire.Rotation{}, Manual: []string{}}
	if err := s.postOnce(policyKind().route+"/"+id+"/rotate", body, &run.Job); err != nil {
		return err
	}
	if !s.waits() {
		return s.done(run, "the job %s is under way; keyturn history --policy %s shows its rotations", run.Job.ID, name)
	}
	if err := s.poll("the job "+run.Job.ID, func(s *session) (bool, error) { return run.look(s, paths) }); err != nil {
		return s.failed(run, err)
	}
	summary := fmt.Sprintf("%d rotated, %d failed, %d skipped", len(run.Rotations)-run.failures, run.failures, run.Job.Skipped)
	if len(run.Manual) > 0 {
		summary += fmt.Sprintf(", %d waiting for a value", len(run.Manual))
	}
	if run.failures+run.Job.Skipped > 0 {
		return s.failed(run, withHint(fmt.Errorf("not every secret rotated: %s", summary), "keyturn list --policy %s shows how each stands", name))
	}
	for _, r := range run.Rotations {
		if err := s.awaitConsumers(r); err != nil {
			return s.failed(run, err)
		}
	}
	return s.done(run, "%s", summary)
}

func (run *policyRun) look(s *session, paths []string) (over bool, err error) {
	if run.Job.Status == pending {
		if err := s.get("/v1/jobs/"+run.Job.ID, &run.Job); err != nil || run.Job.Status == pending {
			return false, err
		}
	}
	if run.unfinished == nil {
		if err := run.findRotations(s, paths); err != nil {
			return false, err
		}
	}
	err = run.readHistory(s)
	return len(run.unfinished) == 0, err
}

// findRotations asks the secrets, as the job may have joined a rotation that was under way.
func (run *policyRun) findRotations(s *session, paths []string) error {
	members, err := client.All[wire.Description](s.ctx, s.Client, "/v1/secrets?policy_id="+run.Job.PolicyID)
	if err != nil {
		return err
	}
	skipped := map[string]bool{}
	for _, skip := range run.Job.Skips {
		skipped[string(skip.Path)] = true
		s.note("%s was skipped: %s", skip.Path, skip.Reason)
	}
	run.unfinished = map[string]int{}
	for _, d := range members {
		switch path := string(d.Path); {
		case skipped[path], len(paths) > 0 && !slices.Contains(paths, path):
		case d.EffectiveStrategy == "manual":
			run.Manual = append(run.Manual, path)
			s.note("%s is manual, and now due: keyturn put %[1]s", path)
		case d.LastRotationID != nil:
			run.unfinished[*d.LastRotationID] = 0
		}
	}
	return nil
}

// readHistory takes a page for a thousand rotations, and asks one by one only for those older than the job.
func (run *policyRun) readHistory(s *session) error {
	unseen := maps.Clone(run.unfinished)
	route := policyKind().route + "/" + run.Job.PolicyID + "/history"
	for r, err := range client.Items[wire.Rotation](s.ctx, s.Client, http.MethodGet, route, nil, max(run.Job.Started, 100)) {
		if err != nil {
			return err
		}
		if len(unseen) == 0 || r.StartedAt.Before(run.Job.CreatedAt) {
			break
		}
		if _, ours := unseen[r.ID]; ours {
			delete(unseen, r.ID)
			run.tell(s, r)
		}
	}
	for id := range unseen {
		var r wire.Rotation
		if err := s.get("/v1/rotations/"+id, &r); err != nil {
			return err
		}
		run.tell(s, r)
	}
	return nil
}

func (run *policyRun) tell(s *session, r wire.Rotation) {
	if r.Status == pending {
		if r.Error != nil && r.Attempts > run.unfinished[r.ID] {
			run.unfinished[r.ID] = r.Attempts
			s.note("%s: attempt %d failed, and will be retried: %s", r.Path, r.Attempts, *r.Error)
		}
		return
	}
	delete(run.unfinished, r.ID)
	if r.FinishedAt != nil && r.FinishedAt.Before(run.Job.CreatedAt) {
		return // the secret was skipped, past the skips that a job lists
	}
	outcome := "is now at version " + cell(r.NewVersion)
	if r.Status != succeeded {
		run.failures++
		outcome = "failed: " + cell(r.Error)
	}
	run.Rotations = append(run.Rotations, r)
	s.note("[%d/%d] %s %s", len(run.Rotations), len(run.Rotations)+len(run.unfinished), r.Path, outcome)
}
