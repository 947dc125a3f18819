package rotation

import (
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/table"
)

const (
	jobPage = 200
	// keepJobsFor is how long a finished job can be looked up.
	keepJobsFor = 7 * 24 * time.Hour
	// maxSkips bounds the reasons that a job keeps.
	maxSkips = 100
)

// RotatePolicy rotates some or all of a policy's secrets, as a job. A manual
// secret becomes due.
func (e *Engine) RotatePolicy(ctx context.Context, by catalog.Actor, id string, what catalog.JobRotation) (*catalog.Job, error) {
	policy, err := e.Catalog.Policies(by.Tenant).Get(ctx, id)
	if err != nil {
		return nil, err
	}
	if policy.Disabled {
		return nil, fault.Conflict.Errorf("the policy %q is disabled, and starts no rotation; enable it first", policy.Name)
	}
	slices.Sort(what.Paths)
	what.Paths = slices.Compact(what.Paths)
	err = forEach(ctx, what.Paths, func(ctx context.Context, _ int, path secret.Path) error {
		s, err := catalog.Optional(e.Catalog.Secret(ctx, by.Tenant, path))
		if err == nil && (s == nil || s.Deleted() || s.PolicyID != id) {
			err = fault.Invalid.Errorf("secret_paths: %q is not one of this policy's secrets", path)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	ch := e.Catalog.Change()
	job := e.newJob(ch, by, id, &what)
	ch.Record(catalog.Event{Type: catalog.RotationRequested, Actor: by, PolicyID: id, Detail: catalog.Detail{Subject: job.ID, Forced: what.Force}})
	if err := ch.Commit(ctx); err != nil {
		return nil, err
	}
	e.startJob(ctx, job)
	return e.Catalog.Job(ctx, by.Tenant, job.ID)
}

// newJob's timer leaves the request time to do the first page itself.
func (e *Engine) newJob(ch *catalog.Change, by catalog.Actor, policyID string, rotate *catalog.JobRotation) *catalog.Job {
	job := &catalog.Job{
		Meta: catalog.Meta{Tenant: by.Tenant}, ID: e.Catalog.NewID("job"), PolicyID: policyID, Actor: by,
		Rotate: rotate, CreatedAt: e.now(), WakeAt: e.now().Add(patience),
	}
	ch.Put(job)
	return job
}

// startJob does a job's first page, so that a small policy is done within the
// request, and leaves the rest to a worker.
func (e *Engine) startJob(ctx context.Context, job *catalog.Job) {
	pageCtx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if err := catalog.UnlessOvertaken(e.jobPage(pageCtx, job, 0)); err != nil {
		e.Log.WarnContext(ctx, "left a job to a worker", "job", job.ID, "error", err)
	}
	e.hint(ctx, table.Timer{Key: job.Key(), Due: job.WakeAt, Lane: catalog.JobLane})
}

// resume works through a job until it is done or time runs out. Each page can be
// done twice without harm, and of two workers only one can record it.
func (e *Engine) resume(ctx context.Context, job *catalog.Job) error {
	if !job.FinishedAt.IsZero() && !job.WakeAt.After(e.now()) {
		return e.forget(ctx, job)
	}
	for job.FinishedAt.IsZero() {
		if err := e.jobPage(ctx, job, LeaseTime); err != nil {
			if ctx.Err() != nil {
				break
			}
			return catalog.UnlessOvertaken(err)
		}
	}
	return nil
}

// jobPage does one page, and sets the job to wake after the given time.
func (e *Engine) jobPage(ctx context.Context, job *catalog.Job, wakeAfter time.Duration) error {
	paths, more, err := e.jobPaths(ctx, job)
	if err != nil {
		return err
	}
	refusals := make([]error, len(paths))
	err = forEach(ctx, paths, func(ctx context.Context, i int, path secret.Path) error {
		_, err := e.editAt(ctx, job.Tenant, path, func(d *draft) error { return d.serve(ctx, job) })
		if fault.Is(err, fault.Conflict, fault.NotFound, fault.Invalid) {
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
	if job.WakeAt = e.now().Add(wakeAfter); !more {
		job.FinishedAt, job.WakeAt = e.now(), e.now().Add(keepJobsFor)
	}
	ch := e.Catalog.Change()
	ch.Put(job)
	return ch.Commit(ctx)
}

func (e *Engine) jobPaths(ctx context.Context, job *catalog.Job) (paths []secret.Path, more bool, err error) {
	if job.Rotate != nil && len(job.Rotate.Paths) > 0 {
		rest := job.Rotate.Paths[job.Started+job.Skipped:]
		return rest[:min(len(rest), jobPage)], len(rest) > jobPage, nil
	}
	page, err := e.Catalog.Members(ctx, job.Tenant, job.PolicyID, catalog.Listing[catalog.Entry]{After: job.After, Limit: jobPage})
	for _, member := range page.Items {
		paths = append(paths, member.Path)
	}
	return paths, page.Next != "", err
}

// serve does a job's work on one secret. Saving the draft is all that it takes to
// bring its timers into line.
func (d *draft) serve(ctx context.Context, job *catalog.Job) error {
	s, now := d.s, d.engine.now()
	switch {
	case job.Rotate == nil, catalog.MadeAfter(s.Latest, job.ID):
		return nil
	case d.policy.ID != job.PolicyID || d.policy.Disabled:
		return fault.Conflict.Errorf("its policy was disabled or changed while the job ran")
	case d.strategy().Manual:
		if due := d.nextRotation(now); due.IsZero() || due.After(now) {
			s.DueAt = now
		}
		return nil
	default:
		return d.haveRotation(ctx, catalog.ByPolicy, job.Actor, Request{Grace: job.Rotate.Grace, Force: job.Rotate.Force})
	}
}

// forEach calls f on the items, several at once, and stops at the first error.
func forEach[T any](ctx context.Context, items []T, f func(context.Context, int, T) error) error {
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(parallelism)
	for i, item := range items {
		g.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return f(ctx, i, item)
		})
	}
	return g.Wait()
}
