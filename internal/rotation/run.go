package rotation

import (
	"context"
	"errors"
	"fmt"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
)

const (
	// LeaseTime is how long a dead worker's secret waits for another.
	LeaseTime = 60 * time.Second
	// callTimeout bounds one call to a target or a store.
	callTimeout = 30 * time.Second
	// saveTimeout is kept back from every lease, to record how the last call ended.
	saveTimeout = 10 * time.Second
)

// run is one worker's turn at one secret.
//
// It works on a draft, which it saves, with a lease, before every outside call,
// and once more at its end. So whatever a call may have done is in the table
// before it is made, and work that makes no call takes a single commit. A save
// that finds the secret changed discards the draft: the run reads the secret
// again and goes on from there, as it would after a crash.
type run struct {
	*Engine
	*draft
	id string
	// brief runs are part of a request, and do only the tasks that it awaits.
	brief bool
}

func (e *Engine) newRun() *run { return &run{Engine: e, id: e.Catalog.NewID("run")} }

// work does the secret's due tasks, unless another run is doing them.
func (r *run) work(ctx context.Context, s *catalog.Secret) error {
	fresh := true
	err := catalog.Retry(ctx, func() (err error) {
		if fresh {
			r.draft, err = r.draftOf(ctx, s)
		} else {
			r.draft, err = r.draftByRef(ctx, s.Tenant, s.Ref())
		}
		fresh = false
		if err != nil || r.leased(r.s) && r.s.Lease.Run != r.id {
			return err
		}
		return r.advance(ctx)
	})
	if fault.Is(err, fault.NotFound) && r.draft == nil {
		return nil // purged meanwhile
	}
	return err
}

func (r *run) advance(ctx context.Context) error {
	for t, ok := r.nextTask(); ok && !r.purged && ctx.Err() == nil; t, ok = r.nextTask() {
		err := t.do(r, ctx)
		if errors.Is(err, errOutOfTime) {
			break
		}
		if err == nil && !r.purged && r.change.Len() > maxUnsaved {
			err = r.save(ctx)
		}
		if err != nil {
			return err
		}
	}
	r.s.Lease = catalog.Lease{}
	return r.save(ctx)
}

func (r *run) nextTask() (task, bool) {
	now := r.now()
	for _, t := range r.agenda(now) {
		if !t.at.After(now) && (t.awaited || !r.brief) {
			return t, true
		}
	}
	return task{}, false
}

// leased reports whether a run may be in the middle of a call for the secret.
func (e *Engine) leased(s *catalog.Secret) bool {
	return s.Lease.Until.After(e.now()) && (!e.Alone || s.Lease.Process == e.process)
}

// errOutOfTime ends a run whose caller cannot wait. Its work stays due.
var errOutOfTime = errors.New("out of time")

// setback is the failure of an outside call, as opposed to one of our own records.
type setback struct{ error }

func (s setback) Unwrap() error { return s.error }

func isSetback(err error) bool { return errors.As(err, new(setback)) }

// changedNothing reports whether an outside call is known to have had no effect.
func changedNothing(err error) bool {
	return fault.Is(err, fault.Refused, fault.Unavailable, fault.Throttled)
}

// call makes an outside call that is safe to cut short.
func (r *run) call(ctx context.Context, what string, f func(context.Context) error) error {
	if ctx.Err() != nil {
		return errOutOfTime
	}
	if err := r.claim(ctx); err != nil {
		return err
	}
	// Counted from the lease, so that a process that stalls here makes no late call.
	left := r.s.Lease.Until.Sub(r.now()) - saveTimeout
	if left <= 0 {
		return errOutOfTime
	}
	callCtx, cancel := context.WithTimeout(ctx, min(left, callTimeout))
	defer cancel()
	switch err := f(callCtx); {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return errOutOfTime
	default:
		return setback{fmt.Errorf("%s: %w", what, err)}
	}
}

// claim saves the draft under a lease that will outlast a call.
func (r *run) claim(ctx context.Context) error {
	now := r.now()
	if lease := r.s.Lease; lease.Run != r.id || lease.Until.Sub(now) < callTimeout+saveTimeout {
		r.s.Lease = catalog.Lease{Process: r.process, Run: r.id, Until: now.Add(LeaseTime)}
	}
	return r.save(ctx)
}

// hasTimeForCall reports whether the caller can wait out a call that must not
// be cut short, and the saving of its answer.
func hasTimeForCall(ctx context.Context) bool {
	deadline, bounded := ctx.Deadline()
	return ctx.Err() == nil && (!bounded || time.Until(deadline) > callTimeout+saveTimeout)
}

// sleep reports whether it waited the whole time.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
