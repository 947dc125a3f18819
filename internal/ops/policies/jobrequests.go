package policies

import (
	"context"
	"fmt"

	"keyturn/internal/access"
	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/ops/request"
	"keyturn/internal/secret"
	"keyturn/internal/wire"
)

func viewJob(j *catalog.Job, err error) (wire.Job, error) {
	if err != nil {
		return wire.Job{}, err
	}
	status := catalog.StatusSuccess
	if j.FinishedAt.IsZero() {
		status = catalog.StatusPending
	}
	kind := "rotate"
	if j.Rotate == nil {
		kind = "reschedule"
	}
	return wire.Job{ID: j.ID, PolicyID: j.PolicyID, Kind: kind, Status: status, Started: j.Started, Skipped: j.Skipped, Skips: append([]catalog.Skip{}, j.Skips...), CreatedAt: j.CreatedAt, FinishedAt: request.TimeOrNull(j.FinishedAt)}, nil
}

// StartJob rotates some or all of a policy's secrets.
func (svc *Service) StartJob(ctx context.Context, c *request.Call, body wire.RotatePolicyRequest) (wire.Job, error) {
	what, err := rotationIn(ctx, c, body)
	if err != nil {
		return wire.Job{}, err
	}
	return viewJob(svc.RotatePolicy(ctx, c.By, c.ID, what, c.IdempotencyKey))
}

func rotationIn(ctx context.Context, c *request.Call, body wire.RotatePolicyRequest) (catalog.JobRotation, error) {
	// An empty list is more likely a script's mistake than a wish to rotate everything.
	if n := len(body.SecretPaths); n > 500 || n == 0 && body.SecretPaths != nil {
		return catalog.JobRotation{}, fault.Invalid.Errorf("secret_paths: must list 1 to 500 paths; omit it for all of the policy's secrets")
	}
	paths, err := parsePaths("secret_paths", body.SecretPaths)
	if err == nil {
		err = c.AllowEach(ctx, access.Rotate, paths)
	}
	return catalog.JobRotation{Paths: paths, Grace: body.GracePeriod, Force: body.Force}, err
}

// GetJob returns one job.
func (svc *Service) GetJob(ctx context.Context, c *request.Call, _ wire.None) (wire.Job, error) {
	return viewJob(svc.catalog.Job(ctx, c.By.Tenant, c.ID))
}

// ListJobs lists the jobs of the last week, newest first.
func (svc *Service) ListJobs(ctx context.Context, c *request.Call, q wire.JobsQuery) (wire.List[wire.Job], error) {
	return request.PageViewed(ctx, c, func(ctx context.Context, l catalog.Listing[catalog.Job]) (catalog.Page[catalog.Job], error) {
		return svc.catalog.Jobs(ctx, c.By.Tenant, l)
	}, func(j *catalog.Job) (bool, error) { return q.PolicyID == "" || j.PolicyID == q.PolicyID, nil },
		func(j *catalog.Job) (wire.Job, error) { return viewJob(j, nil) })
}

func parsePaths(field string, texts []string) ([]secret.Path, error) {
	paths := make([]secret.Path, len(texts))
	for i, text := range texts {
		var err error
		if paths[i], err = secret.ParsePath(text); err != nil {
			return nil, fmt.Errorf("%s[%d]: %w", field, i, err)
		}
	}
	return paths, nil
}
