package rotation

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
)

// checkRestored lets a secret from a backup go on, once its value is known to be current.
// The deployment that the backup came from may have rotated it since.
func (r *run) checkRestored(ctx context.Context) error {
	s, held := r.Secret, r.Secret.Restored
	doubt, err := r.doubtAfterRestore(ctx)
	switch {
	case ctx.Err() != nil:
		return errOutOfTime
	case callFailed(err):
		r.countFailure(ctx, &held.Retries, fmt.Errorf("held after a restore, until its value can be checked: %w", err), math.MaxInt)
		return nil
	case err != nil:
		return err
	case doubt != "" && !s.Deleted():
		why := fmt.Sprintf("%s: held after a restore, as %s", s.Path, doubt)
		if why != held.Error {
			r.Record(catalog.SecretHeld, scheduler(), catalog.Detail{Version: s.Version, Error: why})
		}
		held.Retries, held.Vouched = secret.Retries{Error: why, GaveUp: true}, false
		return nil
	case doubt != "": // nobody looks after a deleted secret, so it drops its work, and stays held in case it comes back
		r.Record(catalog.SecretHeld, scheduler(), catalog.Detail{Version: s.Version, Error: fmt.Sprintf("%s: dropped its work after a restore, as %s", s.Path, doubt)})
		if s.Pending != nil {
			err = r.giveUp(ctx, scheduler(), "dropped after a restore")
		}
		for _, c := range s.In(secret.Retiring) {
			r.end(c, secret.Abandoned, "after a restore, "+doubt)
		}
		s.CatchUp, s.Restored = nil, &catalog.Restored{Doubt: doubt, Retries: secret.Retries{GaveUp: true}}
		return errors.Join(err, r.stopRechecks(ctx))
	}
	s.Restored = nil
	r.noteDueRevocations()
	return nil
}

// noteDueRevocations takes it that the old deployment has sent those that are due,
// so that a dead credential is not made current again.
func (d *Draft) noteDueRevocations() {
	for _, c := range d.Secret.In(secret.Retiring) {
		c.Revocation.Sent = c.Revocation.Sent || !c.GraceEnds.After(d.now())
	}
}

// doubtAfterRestore compares the secret with its stores and its target, and says
// why it may be out of date. An error means that one of them could not be asked.
func (r *run) doubtAfterRestore(ctx context.Context) (doubt string, err error) {
	s, st := r.Secret, r.Strategy()
	current, err := r.Current(ctx)
	candidate, err2 := r.Candidate(ctx)
	if err := errors.Join(err, err2); err != nil {
		return "", err
	}
	// A deleted secret's stores may be gone, and a purged one's may have another owner, so they are read only if work depends on them.
	needsStores := !s.Deleted() || s.Pending != nil || s.CatchUp != nil || s.MayBeRolledBack()
	var withCurrent, withCandidate, withoutSecret int
	for i := 0; i < len(s.Stores) && needsStores; i++ {
		uri := s.Stores[i]
		var wasWritten bool
		if s.Pending != nil {
			_, wasWritten = s.Pending.Rotation.ReceiptFor(uri)
		}
		switch held, err := r.look(ctx, uri, current, candidate.Value); {
		case fault.Is(err, fault.NotFound):
		case err != nil:
			return "", callError{err}
		case (held.Equal(candidate.Value) || held.Equal(current)) && !getsSecret(uri, held):
			withoutSecret++ // a host or a user's name is the same in many versions, and so proves nothing
		case held.Equal(candidate.Value):
			withCandidate++
		case held.Equal(current) && wasWritten:
			return fmt.Sprintf("the store %s no longer has the new value of the rotation that was under way", uri), nil
		case held.Equal(current):
			withCurrent++
		case !r.expectedIn(ctx, uri, held):
			return fmt.Sprintf("the store %s holds another value", uri), nil
		}
	}
	if refused, err := r.targetRefuses(ctx, current, candidate.Value); refused || err != nil {
		return "the target refuses its current value", err
	}
	// A store that agrees shows that the old deployment made no later version. It does not
	// show that the old deployment kept a candidate, unless that is in every store or can be tried.
	proven := withCurrent+withCandidate > 0
	if s.Pending != nil && st.Target != "" && !st.Verifies {
		proven = proven && withCandidate+withoutSecret == len(s.Stores)
	}
	if s.Restored.Vouched || proven && s.Restored.Doubt == "" {
		return "", nil
	}
	return s.Suspicion(r.now()), nil
}

// getsSecret reports whether a store is given the secret part of a value.
func getsSecret(uri string, v secret.Value) bool {
	return parsed(uri).Key() == "" || slices.ContainsFunc(v.SecretParts(), partFor(uri, v).Contains)
}

// expectedIn reports whether the backup itself says that a store is behind, with this value.
func (r *run) expectedIn(ctx context.Context, uri string, held secret.Value) bool {
	behind := r.Secret.CatchUp
	if behind == nil || !slices.Contains(behind.Stores, uri) {
		return false
	}
	// A lone user's earlier password has been erased, but then only one can work, and the target is asked.
	known, _ := r.knownValues(ctx)
	st := r.Strategy()
	return st.Verifies && st.Overlap == strategy.InPlace || slices.ContainsFunc(known, func(v secret.Value) bool { return held.Equal(partFor(uri, v)) })
}

// targetRefuses reports whether the target accepts neither the current value nor a candidate that replaces it.
func (r *run) targetRefuses(ctx context.Context, current, candidate secret.Value) (bool, error) {
	s := r.Secret
	if live := s.Live(); !r.Strategy().Verifies || live == nil || s.IssuerOf(live) != s.Strategy {
		return false, nil
	}
	st, err := r.open(ctx, s.Strategy, r.engine.NewCallID(), scheduler())
	if err != nil || st.identify(current) == "" && !st.traits.SharedHandles {
		return false, err
	}
	try := func(v secret.Value) error {
		return r.call(ctx, "ask the target", func(ctx context.Context) error { return st.try(ctx, v) })
	}
	if err = try(current); fault.Is(err, fault.Refused) && r.currentInDoubt() && !candidate.IsZero() {
		err = try(candidate)
	}
	if fault.Is(err, fault.Refused) {
		return true, nil
	}
	return false, err
}

// Confirm takes a person's word that a restored secret's current value is right, and has the stores given it.
func (d *Draft) Confirm(ctx context.Context, by catalog.Actor) error {
	d.noteDueRevocations()
	err := d.release(ctx, by)
	if d.Secret.Version > 0 {
		d.Repair(d.Secret.Stores)
	}
	return err
}

// release ends the hold on a restored secret, and drops the work that the backup had under way.
func (d *Draft) release(ctx context.Context, by catalog.Actor) error {
	s := d.Secret
	if s.Pending != nil {
		if err := d.giveUp(ctx, by, "dropped after a restore"); err != nil {
			return err
		}
	}
	// The old deployment may have handed any of the older credentials out until just now.
	ends := d.graceFrom(d.now())
	for _, c := range s.In(secret.Retiring) {
		d.extendGrace(c, ends)
	}
	if s.Version > 0 {
		s.GraceUntil = latest(s.GraceUntil, ends)
	}
	s.Restored, s.CatchUp, s.LastError = nil, nil, ""
	d.Record(catalog.SecretConfirmed, by, catalog.Detail{Version: s.Version})
	return d.stopRechecks(ctx)
}

// Held returns the refusal of a request that must wait until a restored secret is
// known to be current, or nil.
func (p Plan) Held() error {
	if held := p.Secret.Restored; held != nil && held.Error != "" {
		return fault.PutOrConfirm.For(string(p.Secret.Path), fault.Conflict.Errorf("%s", held.Error))
	} else if held != nil {
		return NotYet{fault.Conflict.Errorf("the secret %q has yet to be checked after a restore; try again in a minute", p.Secret.Path)}
	}
	return nil
}
