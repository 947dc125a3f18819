package rotation

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/strategy"
)

// maxOwed bounds the old credentials that one secret keeps alive at its target.
// At the bound, a new rotation waits for a revocation.
const maxOwed = 100

// owe adds a revocation that the pending rotation has made necessary.
func (d *draft) owe(ctx context.Context, owed *catalog.Revocation, handle string) (err error) {
	owed.RotationID, owed.CallID = d.s.Pending.Rotation.ID, d.engine.newCallID()
	owed.Handle, err = d.engine.Catalog.Seal(ctx, d.s.Binding("handle", owed.Version), []byte(handle))
	d.s.Revocations = append(d.s.Revocations, owed)
	return err
}

func (d *draft) handleOf(ctx context.Context, owed *catalog.Revocation) (string, error) {
	handle, err := d.engine.Catalog.Unseal(ctx, d.s.Binding("handle", owed.Version), owed.Handle)
	return string(handle), err
}

// revokeWhenDue is a revocation's own turn, on which a failure counts against it.
func (r *run) revokeWhenDue(ctx context.Context, owed *catalog.Revocation) error {
	err := r.revoke(ctx, owed)
	failure, ok := errors.AsType[setback](err)
	if !ok {
		return err
	}
	if err := r.countFailure(ctx, &owed.Retries, failure, r.policy.MaxAttempts); err != nil {
		return err
	}
	if !fault.Is(failure, fault.Throttled) {
		r.record(catalog.RotationFailed, scheduler(), catalog.Detail{
			RotationID: owed.RotationID, Version: owed.Version, Revocation: true,
			Error: owed.Error, Attempts: owed.Failures, Final: owed.GaveUp,
		})
	}
	return nil
}

// revoke ends a credential where it was made, and then erases its version.
func (r *run) revoke(ctx context.Context, owed *catalog.Revocation) error {
	handle, err := r.handleOf(ctx, owed)
	if err != nil {
		return err
	}
	maker, err := r.open(ctx, r.maker(owed.MadeAt), owed.CallID, scheduler())
	if err != nil {
		return err
	}
	if maker.target == nil {
		return setback{fault.Refused.Errorf("the strategy that made version %d is gone; cancel the revocation", owed.Version)}
	}
	sentBefore := owed.Sent
	owed.Sent = true
	what := fmt.Sprintf("revoke version %d", owed.Version)
	if owed.Version == 0 {
		what = "revoke the candidate of " + owed.RotationID
	}
	err = r.call(ctx, what, func(ctx context.Context) error { return maker.target.Revoke(ctx, maker.request, handle) })
	if changedNothing(err) {
		owed.Sent = sentBefore
	}
	if err == nil && owed.Version == 0 {
		err = r.eraseCandidate(ctx, owed.RotationID)
	}
	if err != nil {
		return err
	}
	r.record(catalog.SecretRevoked, scheduler(), catalog.Detail{
		RotationID: owed.RotationID, Version: owed.Version, Candidate: owed.Version == 0, AtTarget: true,
	})
	return r.strikeOff(ctx, owed, r.retire)
}

func (r *run) eraseCandidate(ctx context.Context, rotationID string) error {
	v, _, err := r.abandoned(ctx, rotationID)
	if err == nil {
		r.change.Delete(v)
		r.s.Abandoned = slices.DeleteFunc(r.s.Abandoned, func(id string) bool { return id == rotationID })
	}
	return err
}

// spare cancels a revocation. Its version then expires on its own timer.
func (d *draft) spare(ctx context.Context, owed *catalog.Revocation, by catalog.Actor) error {
	d.record(catalog.RevocationCancelled, by, catalog.Detail{RotationID: owed.RotationID, Version: owed.Version})
	return d.strikeOff(ctx, owed, func(v *catalog.Version) {
		v.Owed, v.Outlives = false, true
		d.change.Put(v)
	})
}

// strikeOff removes a revocation, and passes its version on if it has one.
func (d *draft) strikeOff(ctx context.Context, owed *catalog.Revocation, then func(*catalog.Version)) error {
	d.s.Revocations = slices.DeleteFunc(d.s.Revocations, func(other *catalog.Revocation) bool { return other == owed })
	if owed.Version == 0 {
		return nil
	}
	v, err := d.version(ctx, owed.Version)
	if err == nil {
		then(v)
	}
	return err
}

// stageCandidate makes c the pending rotation's candidate. From this moment no revocation
// that would end it can run.
func (d *draft) stageCandidate(ctx context.Context, c strategy.Candidate) (err error) {
	for _, owed := range d.s.Revocations {
		if owed.Staged, err = d.wouldEnd(ctx, owed, c.Credential); err != nil {
			return err
		}
	}
	return d.setCandidate(ctx, c)
}

// unstage lets the revocations that a dropped candidate held back go on.
func (d *draft) unstage() {
	for _, owed := range d.s.Revocations {
		owed.Staged = false
	}
}

// spareStaged cancels the revocations that would end the new current version.
func (d *draft) spareStaged(ctx context.Context) error {
	for _, owed := range slices.Clone(d.s.Revocations) {
		if owed.Staged {
			if err := d.spare(ctx, owed, d.s.Pending.Rotation.Actor); err != nil {
				return err
			}
		}
	}
	return nil
}

// wouldEnd reports whether a revocation could end this credential. Equal handles
// count even at different targets, which may be two names for one server: it is
// better to leave an old credential alive than to end one in use.
func (d *draft) wouldEnd(ctx context.Context, owed *catalog.Revocation, c strategy.Credential) (bool, error) {
	handle, err := d.handleOf(ctx, owed)
	if err != nil || handle == c.Handle || c.Value.IsZero() {
		return handle == c.Handle, err
	}
	old, err := d.credential(ctx, owed.Version)
	if err != nil || old.Value.Equal(c.Value) {
		return err == nil, err
	}
	if maker := d.maker(owed.MadeAt); maker != d.s.Strategy {
		_, target, err := d.instantiate(ctx, maker)
		return err == nil && identify(target, c.Value) == handle, err
	}
	return false, nil
}
