package api

import (
	"context"
	"time"

	"keyturn/internal/access"
	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
)

// Job is work on all of a policy's secrets. It only starts rotations: the policy's
// history tells how they end.
type Job struct {
	ID         string         `json:"id"`
	PolicyID   string         `json:"rotation_policy_id"`
	Kind       string         `json:"kind" enum:"rotate,reschedule" doc:"reschedule moves the timers after an edit."`
	Status     string         `json:"status" enum:"pending,success"`
	Started    int            `json:"started" doc:"The secrets that began to rotate or, if manual, became due."`
	Skipped    int            `json:"skipped"`
	Skips      []catalog.Skip `json:"skips" nullable:"false" doc:"The reasons for the first 100 that were skipped."`
	CreatedAt  time.Time      `json:"created_at"`
	FinishedAt *time.Time     `json:"finished_at"`
}

func viewJob(j *catalog.Job, err error) (Job, error) {
	if err != nil {
		return Job{}, err
	}
	status := catalog.StatusSuccess
	if j.FinishedAt.IsZero() {
		status = catalog.StatusPending
	}
	kind := "rotate"
	if j.Rotate == nil {
		kind = "reschedule"
	}
	return Job{j.ID, j.PolicyID, kind, status, j.Started, j.Skipped, append([]catalog.Skip{}, j.Skips...), j.CreatedAt, timeOrNull(j.FinishedAt)}, nil
}

type rotatePolicyRequest struct {
	SecretPaths []string         `json:"secret_paths,omitempty" doc:"Up to 500 of the policy's secrets. All of them by default."`
	GracePeriod *secret.Duration `json:"grace_period,omitempty"`
	Force       bool             `json:"force,omitempty"`
}

func rotatePolicy(c *call, body rotatePolicyRequest) (Job, error) {
	// An empty list is more likely a script's mistake than a wish to rotate everything.
	if n := len(body.SecretPaths); n > 500 || n == 0 && body.SecretPaths != nil {
		return Job{}, fault.Invalid.Errorf("secret_paths: must list 1 to 500 paths; omit it for all of the policy's secrets")
	}
	paths, err := parsePaths("secret_paths", body.SecretPaths)
	if err == nil {
		err = c.allowEach(access.Rotate, paths)
	}
	if err != nil {
		return Job{}, err
	}
	return viewJob(c.Engine.RotatePolicy(c.ctx, c.by, c.id(), catalog.JobRotation{Paths: paths, Grace: body.GracePeriod, Force: body.Force}))
}

func getJob(c *call, _ none) (Job, error) { return viewJob(c.catalog.Job(c.ctx, c.by.Tenant, c.id())) }

func listJobs(c *call, _ none) (List[Job], error) {
	policy := c.query.Get("policy_id")
	return pageViewed(c, func(ctx context.Context, l catalog.Listing[catalog.Job]) (catalog.Page[catalog.Job], error) {
		return c.catalog.Jobs(ctx, c.by.Tenant, l)
	}, func(j *catalog.Job) (bool, error) { return policy == "" || j.PolicyID == policy, nil },
		func(j *catalog.Job) (Job, error) { return viewJob(j, nil) })
}
