package rotation

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/strategy"
)

const maxBackoff = time.Hour

// begin opens a rotation. The secret has no other.
func (d *draft) begin(trigger catalog.Trigger, by catalog.Actor) *catalog.Pending {
	s, e := d.s, d.engine
	s.Latest, s.LastError = e.Catalog.NewID("rot"), ""
	s.Pending = &catalog.Pending{
		CallID: e.newCallID(),
		Rotation: catalog.Rotation{
			Meta: catalog.Meta{Tenant: s.Tenant}, Ref: s.Ref(), ID: s.Latest, Status: catalog.StatusPending,
			Trigger: trigger, Actor: by, Strategy: d.strategy().Type, PolicyID: d.policy.ID,
			OldVersion: s.Version, StartedAt: e.now(),
		},
	}
	d.change.PutRotation(&s.Pending.Rotation)
	return s.Pending
}

// report sets the status of the pending rotation in its history.
func (d *draft) report(status, why string) {
	rotation := &d.s.Pending.Rotation
	rotation.Status, rotation.Error, rotation.FinishedAt = status, why, time.Time{}
	if status != catalog.StatusPending {
		rotation.FinishedAt = d.engine.now()
	}
	d.change.PutRotation(rotation)
}

// finish closes the pending rotation for good.
func (d *draft) finish(status, why string) {
	d.report(status, why)
	d.s.Pending, d.s.LastError = nil, why
}

// rotationFailed records a failed attempt, and when the next is to be.
func (r *run) rotationFailed(ctx context.Context, failure setback) error {
	p, limit := r.s.Pending, r.policy.MaxAttempts
	if err := r.countFailure(ctx, &p.Retries, failure, limit); err != nil {
		return err
	}
	status := catalog.StatusPending
	if p.GaveUp {
		status = catalog.StatusFailed
	}
	r.report(status, p.Error)
	if !fault.Is(failure, fault.Throttled) {
		p.Rotation.Attempts++
		r.record(catalog.RotationFailed, p.Rotation.Actor, catalog.Detail{
			RotationID: p.Rotation.ID, Error: p.Error, Attempts: p.Rotation.Attempts, Final: p.GaveUp,
		})
	}
	return nil
}

// countFailure sets a task's next try. Being throttled does not use one up.
func (r *run) countFailure(ctx context.Context, task *catalog.Retries, failure setback, limit int) (err error) {
	if task.Error, err = r.describeFailure(ctx, failure); err != nil {
		return err
	}
	wait := time.Second
	if !fault.Is(failure, fault.Throttled) {
		task.Failures++
		task.GaveUp = task.Failures >= limit
		wait = backoff(r.policy.RetryBackoff.Std(), task.Failures)
	}
	wait = max(jitter(wait, r.Random), min(fault.RetryAfter(failure), maxBackoff))
	task.RetryAt = r.now().Add(wait).Truncate(time.Millisecond)
	r.Log.WarnContext(ctx, "attempt failed", "tenant", r.s.Tenant, "path", r.s.Path, "rotation_id", r.s.Latest,
		"error", task.Error, "failures", task.Failures, "final", task.GaveUp)
	return nil
}

// describeFailure returns the text that is kept of an error. Drivers keep values
// out of their errors; this is the net beneath them.
func (d *draft) describeFailure(ctx context.Context, failure error) (string, error) {
	const shortestValue, longestText = 8, 1000
	current, err := d.credential(ctx, d.s.Version)
	candidate, err2 := d.candidate(ctx)
	text := fmt.Sprintf("%s: %v", d.s.Path, failure)
	for _, value := range []string{current.Value.RevealText(), candidate.Value.RevealText()} {
		if len(value) >= shortestValue {
			text = strings.ReplaceAll(text, value, "[redacted]")
		}
	}
	return fmt.Sprintf("%.*s", longestText, text), errors.Join(err, err2)
}

// backoff doubles with each failure, up to an hour or the base if that is longer.
func backoff(base time.Duration, failures int) time.Duration {
	wait := base
	for i := 1; i < failures && wait < maxBackoff; i++ {
		wait = min(2*wait, maxBackoff)
	}
	return wait
}

// jitter adds up to a quarter, so that what failed together does not retry together.
func jitter(wait time.Duration, random io.Reader) time.Duration {
	var b [1]byte
	_, _ = random.Read(b[:]) // without it there is merely no jitter
	return wait + wait/1024*time.Duration(b[0])
}

// cancel gives the pending rotation up, and moves on to the next due time.
func (r *run) cancel(ctx context.Context) error {
	p := r.s.Pending
	// If the candidate has killed the current credential, the only way out is forward.
	if r.strategy().Overlap == strategy.InPlace && p.Sent {
		a, err := r.newAttempt(ctx)
		if err == nil {
			err = a.tryCandidate(ctx)
		}
		if err == nil {
			return a.commit(ctx)
		}
		if _, failed := errors.AsType[setback](err); !failed {
			return err
		}
	}
	if due := r.nextRotation(r.now()); !due.After(r.now()) && !r.strategy().Manual && !due.IsZero() {
		r.s.SkippedAt = r.now()
	}
	return r.abandon(ctx, *p.CancelledBy, "cancelled")
}

// abandon closes the pending rotation without a new version. The secret must not
// be leased to another run.
func (d *draft) abandon(ctx context.Context, by catalog.Actor, why string) error {
	p := d.s.Pending
	if p.Error != "" {
		why += ", after this error: " + p.Error
	}
	if p.Sent || p.Published {
		if err := d.setAside(ctx); err != nil {
			return err
		}
	}
	d.unstage()
	d.record(catalog.RotationCancelled, by, catalog.Detail{RotationID: p.Rotation.ID, Error: why})
	d.finish(catalog.StatusFailed, why)
	return nil
}

// setAside keeps a candidate that the outside may hold, and undoes what it can:
// the stores get the current value back, and the target is told to end it.
func (d *draft) setAside(ctx context.Context) error {
	s, p, now := d.s, d.s.Pending, d.engine.now()
	s.Abandoned = p.Rotation.ID
	d.aside = &catalog.Version{
		Meta: catalog.Meta{Tenant: s.Tenant}, Ref: s.Ref(), Number: s.Version + 1,
		AbandonedBy: s.Abandoned, CreatedAt: now, Credential: p.Candidate,
	}
	d.change.Put(d.aside)
	revokeAt := now
	if p.Published {
		if s.Version == 0 || s.Buried {
			return nil // the stores keep it, so it must go on working
		}
		d.fallBehind(s.Stores...)
		revokeAt = d.graceFrom(now) // an application may have read it there
		s.GraceUntil = latest(s.GraceUntil, revokeAt)
	}
	candidate, err := d.candidate(ctx)
	if err != nil {
		return err
	}
	if ours, err := d.onlyCandidateUses(ctx, candidate.Credential); err != nil || !ours {
		return err
	}
	return d.owe(ctx, &catalog.Revocation{At: revokeAt}, candidate.Handle)
}

// onlyCandidateUses reports whether this rotation made the credential, so that
// ending it can harm no version.
func (d *draft) onlyCandidateUses(ctx context.Context, c strategy.Credential) (bool, error) {
	st := d.strategy()
	if c.Handle == "" || d.s.Pending.Origin == catalog.Supplied || st.Target == "" || st.Overlap == strategy.InPlace {
		return false, nil
	}
	for _, owed := range d.s.Revocations {
		if owed.Staged {
			return false, nil
		}
	}
	// With no current version, the candidate may have replaced a password that
	// was in use, and a person may yet want it.
	current, err := d.credential(ctx, d.s.Version)
	return d.s.Version > 0 && current.Handle != c.Handle && !current.Value.Equal(c.Value), err
}
