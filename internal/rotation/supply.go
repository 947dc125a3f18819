package rotation

import (
	"context"
	"errors"
	"fmt"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
)

// patience is how long a request waits on the outside, first to try a value and
// then for its rotation, before it leaves the rest to a worker.
const patience = 5 * time.Second

// supply begins a rotation to a credential that already works. It first tries
// the credential and the stores, so that a bad request changes nothing. The
// field is what an error calls the value.
func (d *draft) supply(ctx context.Context, trigger catalog.Trigger, by catalog.Actor, field string, c strategy.Credential) error {
	if err := d.makeWay(ctx, by); err != nil {
		return err
	}
	p := d.begin(trigger, by)
	p.Origin, p.Sent, p.Applied = catalog.Supplied, true, true
	st, err := d.open(ctx, d.strategy(), p.CallID, by)
	if err != nil {
		return err
	}
	if c.Handle, err = d.handleFor(ctx, st, c); err != nil {
		return fmt.Errorf("%s: %w", field, err)
	}
	if st.traits.Verifies {
		ctx, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		if err := st.target.Verify(ctx, st.request, c); fault.Is(err, fault.Refused) {
			return fault.Refused.Errorf("%s: the target does not accept this credential: %s", field, redact(err, c.Value))
		}
	}
	if err := d.fits(ctx, field, c.Value, d.s.Stores); err != nil {
		return err
	}
	if err := d.stageCandidate(ctx, strategy.Candidate{Credential: c}); err != nil {
		return err
	}
	for _, owed := range d.s.Revocations {
		if owed.Staged && owed.Sent && (!st.traits.Verifies || d.engine.leased(d.s)) {
			return fault.Conflict.Errorf("%s: the target has already been told to revoke this credential; supply another", field)
		}
	}
	return nil
}

// makeWay clears the secret for a new rotation. One that has given up yields.
func (d *draft) makeWay(ctx context.Context, by catalog.Actor) error {
	s, p := d.s, d.s.Pending
	switch {
	case s.Source != nil:
		return fault.Conflict.Errorf("the secret %q has a source, and so no value of its own to replace", s.Path)
	case len(s.Revocations) >= maxOwed:
		return fault.Conflict.Errorf("the secret %q owes %d revocations, which is the limit; wait for one, "+
			"or retry or cancel those that failed", s.Path, maxOwed)
	case p == nil:
		return nil
	case (p.GaveUp || p.CancelledBy != nil && !p.Sent) && !d.engine.leased(s):
		return d.abandon(ctx, by, "replaced by a new rotation")
	default:
		return underWay(s)
	}
}

func underWay(s *catalog.Secret) error {
	id := s.Pending.Rotation.ID
	return fault.Conflict.Errorf("the rotation %s of %q is under way; wait for it, or POST /v1/rotations/%s/cancel", id, s.Path, id)
}

// handleFor returns a supplied credential's handle: the one that its value
// tells, or the one given, or the one that the same value had before.
func (d *draft) handleFor(ctx context.Context, st *driver, c strategy.Credential) (string, error) {
	if st.target != nil {
		switch handle, err := st.target.Identify(c.Value); {
		case err != nil:
			return "", err
		case handle != "" && c.Handle != "" && handle != c.Handle:
			return "", fault.Invalid.Errorf("with this strategy the value tells its own handle; omit the handle")
		case handle != "":
			return handle, nil
		}
	}
	if c.Handle != "" {
		return c.Handle, nil
	}
	if st.request.Current.Value.Equal(c.Value) {
		return st.request.Current.Handle, nil
	}
	for _, owed := range d.s.Revocations {
		if old, err := d.credential(ctx, owed.Version); err != nil || old.Value.Equal(c.Value) {
			return old.Handle, err
		}
	}
	return "", nil
}

// fits refuses a value that one of the stores can never hold. A store that is
// merely down is the rotation's to wait for.
func (d *draft) fits(ctx context.Context, field string, v secret.Value, uris []string) error {
	ctx, cancel := context.WithTimeout(ctx, patience/2)
	defer cancel()
	for _, uri := range uris {
		location, err := d.engine.locate(ctx, d.s.Tenant, uri)
		if err == nil {
			err = location.Check(ctx, v)
		}
		if fault.Is(err, fault.Invalid, fault.TooLarge) {
			return fmt.Errorf("%s: %w", field, err)
		}
	}
	return nil
}

// finishIfLocal completes a supplied rotation that needs no outside call, so
// that it commits with the request that began it.
func (d *draft) finishIfLocal(ctx context.Context) error {
	if len(d.s.Stores) > 0 || d.strategy().Verifies || d.engine.leased(d.s) {
		return nil
	}
	return (&run{Engine: d.engine, draft: d}).attempt(ctx)
}

// await does the work that a request has left on the secret, or waits while
// another run does. It returns the secret as it stands when that is done, or
// has failed, or is taking too long.
func (e *Engine) await(ctx context.Context, d *draft) (*draft, error) {
	if e.paused(ctx) {
		return d, nil
	}
	waitCtx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	r := e.newRun()
	r.draft, r.brief = d, true
	for pause := time.Duration(0); ; pause = min(2*pause+5*time.Millisecond, 250*time.Millisecond) {
		if _, due := r.nextTask(); !due || !sleep(waitCtx, pause) {
			r.draft.hint(ctx)
			return r.draft, nil
		}
		err := r.work(waitCtx, r.s)
		if err != nil && !errors.Is(err, context.DeadlineExceeded) {
			e.Log.WarnContext(ctx, "left a request's work to a worker", "path", d.s.Path, "error", err)
			cancel()
		}
		if r.draft, err = e.draftByRef(ctx, d.s.Tenant, d.s.Ref()); fault.Is(err, fault.NotFound) {
			return d, nil // purged meanwhile
		} else if err != nil {
			return nil, err
		}
	}
}
