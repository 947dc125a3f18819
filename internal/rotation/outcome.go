package rotation

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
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
	r.Log.WarnContext(ctx, "attempt failed", "tenant", r.s.Tenant, "path", r.s.Path, "rotation_id", r.s.Latest, "request_id", r.requestID(),
		"error", task.Error, "failures", task.Failures, "final", task.GaveUp)
	return nil
}

// requestID names the request behind the pending rotation, if there is one.
func (d *draft) requestID() string {
	if d.s.Pending == nil {
		return ""
	}
	return d.s.Pending.Rotation.Actor.RequestID
}

// describeFailure returns the text that is kept of an error.
func (d *draft) describeFailure(ctx context.Context, failure error) (string, error) {
	current, err := d.credential(ctx, d.s.Version)
	candidate, err2 := d.staged(ctx)
	return fmt.Sprintf("%s: %.1000s", d.s.Path, redact(failure, current.Value, candidate.Value)), errors.Join(err, err2)
}

// redact returns an error's text without the values, or the parts of them that
// are not addresses. Drivers keep values out of their errors; this is the net
// beneath them.
func redact(err error, values ...secret.Value) string {
	const shortest = 8 // anything shorter would as likely match an ordinary word
	text := err.Error()
	for i := 0; i < len(values); i++ {
		if plain := values[i].RevealText(); len(plain) >= shortest {
			text = strings.ReplaceAll(text, plain, "[redacted]")
		}
		for name, part := range values[i].Fields() {
			if !slices.Contains([]string{"username", "host", "database", "access_key_id"}, name) {
				values = append(values, part)
			}
		}
	}
	return text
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
