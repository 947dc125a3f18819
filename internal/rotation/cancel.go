package rotation

import (
	"context"
	"slices"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/strategy"
)

// maxAbandoned bounds the cancelled candidates that a strategy is told of.
const maxAbandoned = 10

// cancel gives the pending rotation up, and moves on to the next due time.
func (r *run) cancel(ctx context.Context) error {
	if done, err := r.rollForward(ctx); done || err != nil {
		return err
	}
	if due := r.nextRotation(r.now()); !due.IsZero() && !due.After(r.now()) && !r.strategy().Manual {
		r.s.SkippedAt = r.now()
	}
	return r.abandon(ctx, *r.s.Pending.CancelledBy, "cancelled")
}

// rollForward commits a candidate that has killed the current credential, as
// there is then nothing to go back to.
func (r *run) rollForward(ctx context.Context) (done bool, err error) {
	p := r.s.Pending
	if r.strategy().Overlap != strategy.InPlace || !p.Sent {
		return false, nil
	}
	a, err := r.newAttempt(ctx)
	if err == nil && !a.killedCurrent() {
		return false, nil
	}
	if err == nil {
		err = a.tryCandidate(ctx)
	}
	failed := isSetback(err)
	targetTookIt := a != nil && p.Applied && p.Origin != catalog.Supplied && !fault.Is(err, fault.Refused)
	switch {
	case err == nil, failed && targetTookIt:
		return true, a.commit(ctx)
	case failed:
		return false, nil
	default:
		return false, err
	}
}

// abandon closes the pending rotation without a new version. The secret must not
// be leased to another run.
func (d *draft) abandon(ctx context.Context, by catalog.Actor, why string) error {
	p := d.s.Pending
	if p.Error != "" {
		why += ", after this error: " + p.Error
	}
	if p.Sent || p.Published {
		d.setAside()
		if err := d.undo(ctx); err != nil {
			return err
		}
	}
	d.unstage()
	d.record(catalog.RotationCancelled, by, catalog.Detail{RotationID: p.Rotation.ID, Error: why})
	d.finish(catalog.StatusFailed, why)
	return nil
}

// setAside keeps a candidate that the outside may hold, until it is revoked.
func (d *draft) setAside() {
	s, p := d.s, d.s.Pending
	if p.Rotation.Trigger == catalog.ByRollback {
		return // it is a version already, and a copy would outlast that version's grace
	}
	d.aside = &catalog.Version{
		Meta: catalog.Meta{Tenant: s.Tenant}, Ref: s.Ref(), Number: s.Version + 1,
		AbandonedBy: p.Rotation.ID, CreatedAt: d.engine.now(), Credential: p.Candidate,
	}
	d.change.Put(d.aside)
	s.Abandoned = slices.Insert(s.Abandoned[:min(len(s.Abandoned), maxAbandoned-1)], 0, p.Rotation.ID)
}

// undo gives the stores the current value back, and has the target end the candidate.
func (d *draft) undo(ctx context.Context) error {
	s, p := d.s, d.s.Pending
	if p.Published && (s.Version == 0 || s.Buried) {
		return d.spareStaged(ctx) // the stores keep the candidate, so it must go on working
	}
	if p.Published {
		d.fallBehind(s.Stores...)
		for _, owed := range s.Revocations {
			owed.InStore = owed.InStore || owed.Staged
		}
	}
	candidate, err := d.staged(ctx)
	if err != nil {
		return err
	}
	if ours, err := d.onlyCandidateUses(ctx, candidate.Credential); err != nil || !ours {
		return err
	}
	owed := &catalog.Revocation{At: d.engine.now(), InStore: p.Published}
	if p.Published {
		owed.At = d.graceFrom(owed.At) // an application may have read it there
		s.GraceUntil = latest(s.GraceUntil, owed.At)
	}
	return d.owe(ctx, owed, candidate.Handle)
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
