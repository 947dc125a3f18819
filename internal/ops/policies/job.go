package policies

import (
	"context"
	"fmt"
	"slices"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/parallel"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
	"keyturn/internal/table"
)

const (
	jobPage = 200
	// keepJobsFor is how long a finished job can be looked up.
	keepJobsFor = 7 * 24 * time.Hour
	// maxSkips bounds the reasons that a job keeps.
	maxSkips = 100
	// jobsRemembered is how many jobs a secret knows to have reached it, in case a page is done twice.
	jobsRemembered = 4
	// parallelism bounds the secrets that one job edits at once.
	parallelism = 32
)

// RotatePolicy rotates some or all of a policy's secrets, as a job. A manual
// secret becomes due. The key may be "".
func (svc *Service) RotatePolicy(ctx context.Context, by catalog.Actor, id string, what catalog.JobRotation, idempotencyKey string) (*catalog.Job, error) {
	if err := svc.checkJob(ctx, by, id, &what); err != nil {
		return nil, err
	}
	var job *catalog.Job
	var jobID string
	err := catalog.Retry(ctx, func() (err error) {
		ch := svc.catalog.Change()
		job = nil
		jobID, err = ch.Once(ctx, by, idempotencyKey, fmt.Appendf(nil, "policy %q %s", id, settings.Encode(what)), func() (string, error) {
			job = svc.newJob(ch, by, id, &what)
			ch.Record(catalog.Event{Type: catalog.RotationRequested, Actor: by, PolicyID: id, Detail: catalog.Detail{Subject: job.ID, Forced: what.Force}})
			return job.ID, nil
		})
		if err != nil {
			return err
		}
		return ch.Commit(ctx)
	})
	if err != nil {
		return nil, err
	}
	if job != nil {
		svc.startJob(ctx, job)
	}
	return svc.catalog.Job(ctx, by.Tenant, jobID)
}

// checkJob refuses a rotation that the policy cannot start, and puts its paths in order.
func (svc *Service) checkJob(ctx context.Context, by catalog.Actor, id string, what *catalog.JobRotation) error {
	policy, err := svc.catalog.Policies(by.Tenant).Get(ctx, id)
	if err != nil {
		return err
	}
	if policy.Disabled {
		return fault.EnablePolicy.For(id, fault.Conflict.Errorf("the policy %q is disabled, and starts no rotation", policy.Name))
	}
	slices.Sort(what.Paths)
	what.Paths = slices.Compact(what.Paths)
	return parallel.ForEach(ctx, parallelism, what.Paths, func(ctx context.Context, _ int, path secret.Path) error {
		s, err := catalog.Optional(svc.catalog.Secret(ctx, by.Tenant, path))
		if err == nil && (s == nil || s.Deleted() || s.PolicyID != id) {
			err = fault.Invalid.Errorf("secret_paths: %q is not one of this policy's secrets", path)
		}
		return err
	})
}

// newJob's timer leaves the request time to do the first page itself.
func (svc *Service) newJob(ch *catalog.Change, by catalog.Actor, policyID string, rotate *catalog.JobRotation) *catalog.Job {
	job := &catalog.Job{
		Meta: catalog.Meta{Tenant: by.Tenant}, ID: svc.catalog.NewID("job"), PolicyID: policyID, Actor: by,
		Rotate: rotate, CreatedAt: svc.engine.Now(), WakeAt: svc.engine.Now().Add(rotation.Patience),
	}
	ch.Put(job)
	return job
}

// startJob does a job's first page, so that a small policy is done within the
// request, and leaves the rest to a worker.
func (svc *Service) startJob(ctx context.Context, job *catalog.Job) {
	pageCtx, cancel := context.WithTimeout(ctx, rotation.Patience)
	defer cancel()
	if err := catalog.UnlessOvertaken(svc.jobPage(pageCtx, job, 0)); err != nil {
		svc.engine.Log.WarnContext(ctx, "left a job to a worker", "job", job.ID, "error", err)
	}
	svc.engine.Hint(ctx, table.Timer{Key: job.Key(), Due: job.WakeAt, Lane: catalog.JobLane})
}

// Work works through a job until it is done or time runs out. Each page can be
// done twice without harm, and of two workers only one can record it.
func (svc *Service) Work(ctx context.Context, job *catalog.Job) error {
	if !job.FinishedAt.IsZero() && !job.WakeAt.After(svc.engine.Now()) {
		return svc.catalog.Forget(ctx, job)
	}
	for job.FinishedAt.IsZero() {
		if err := svc.jobPage(ctx, job, rotation.LeaseTime); err != nil {
			if ctx.Err() != nil {
				break
			}
			return catalog.UnlessOvertaken(err)
		}
	}
	return nil
}

// jobPage does one page, and sets the job to wake after the given time.
func (svc *Service) jobPage(ctx context.Context, job *catalog.Job, wakeAfter time.Duration) error {
	paths, more, err := svc.jobPaths(ctx, job)
	if err != nil {
		return err
	}
	refusals := make([]error, len(paths))
	err = parallel.ForEach(ctx, parallelism, paths, func(ctx context.Context, i int, path secret.Path) error {
		_, err := svc.engine.EditAndQueue(ctx, svc.secrets.At(job.Tenant, path), func(d *rotation.Draft) error { return svc.serve(ctx, d, job) })
		if skips(err) {
			refusals[i], err = err, nil
		}
		return err
	})
	if err != nil {
		return err
	}
	for i, path := range paths {
		job.After = string(path)
		if refusals[i] == nil {
			job.Started++
		} else if job.Skipped++; len(job.Skips) < maxSkips {
			job.Skips = append(job.Skips, catalog.Skip{Path: path, Reason: refusals[i].Error()})
		}
	}
	if job.WakeAt = svc.engine.Now().Add(wakeAfter); !more {
		job.FinishedAt, job.WakeAt = svc.engine.Now(), svc.engine.Now().Add(keepJobsFor)
	}
	ch := svc.catalog.Change()
	ch.Put(job)
	return ch.Commit(ctx)
}

// skips reports whether an error is one secret's refusal, past which a job goes on.
func skips(err error) bool { return fault.Is(err, fault.Conflict, fault.NotFound, fault.Invalid) }

func (svc *Service) jobPaths(ctx context.Context, job *catalog.Job) (paths []secret.Path, more bool, err error) {
	if job.Rotate != nil && len(job.Rotate.Paths) > 0 {
		rest := job.Rotate.Paths[job.Started+job.Skipped:]
		return rest[:min(len(rest), jobPage)], len(rest) > jobPage, nil
	}
	page, err := svc.catalog.Members(ctx, job.Tenant, job.PolicyID, catalog.Listing[catalog.Entry]{After: job.After, Limit: jobPage})
	for _, member := range page.Items {
		paths = append(paths, member.Path)
	}
	return paths, page.Next != "", err
}

// serve does a job's work on one secret. Saving the draft is all that it takes to
// bring its timers into line.
func (svc *Service) serve(ctx context.Context, d *rotation.Draft, job *catalog.Job) error {
	s, now := d.Secret, svc.engine.Now()
	switch {
	case job.Rotate == nil, slices.Contains(s.Jobs, job.ID), job.ByClock && catalog.MadeAfter(s.Latest, job.ID):
		return nil
	case d.Policy.ID != job.PolicyID || d.Policy.Disabled:
		return fault.Conflict.Errorf("its policy was disabled or changed while the job ran")
	}
	s.Jobs = append(s.Jobs[max(len(s.Jobs)-jobsRemembered+1, 0):], job.ID)
	if !d.Strategy().Manual {
		if err := d.Held(); err != nil {
			return err
		}
		return d.Rotate(ctx, catalog.ByPolicy, job.Actor, rotation.Request{Grace: job.Rotate.Grace, Force: job.Rotate.Force})
	}
	if due := d.NextRotation(now); due.IsZero() || due.After(now) {
		s.DueAt = now
	}
	return nil
}
