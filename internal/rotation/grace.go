package rotation

import (
	"context"
	"errors"
	"slices"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/strategy"
)

// supersede starts the current version's grace, and owes its revocation unless
// the new credential lives and dies with it.
func (a *attempt) supersede(ctx context.Context, graceEnds time.Time) error {
	s := a.s
	for _, owed := range s.Revocations {
		owed.Held = false
	}
	if s.Version == 0 {
		return nil
	}
	old, err := a.version(ctx, s.Version)
	if err != nil {
		return err
	}
	s.GraceUntil = latest(s.GraceUntil, graceEnds)
	old.GraceEnds, old.Horizon = graceEnds, s.GraceUntil
	a.change.Put(old)

	current, maker := a.request.Current, a.maker(s.MadeAt)
	old.Outlives = current.Value.Equal(a.candidate.Value)
	if old.Outlives || current.Handle == "" || current.Handle == a.candidate.Handle ||
		maker.Target == "" || maker.Overlap == strategy.InPlace {
		return nil
	}
	owed := &catalog.Revocation{Version: old.Number, At: graceEnds, MadeAt: s.MadeAt, Held: maker.KeepsPrevious}
	old.Owed, old.Outlives = !owed.Held, owed.Held
	return a.owe(ctx, owed, current.Handle)
}

var errSlotBusy = errors.New("the other slot is still in its grace period")

// freeSlot ends the older credentials at a target that has room for only two.
// Their grace is over by now, unless the caller has forced the rotation.
func (a *attempt) freeSlot(ctx context.Context) error {
	if err := a.checkStores(ctx, a.candidate.Value); err != nil {
		return err
	}
	if a.s.CatchUp != nil { // a store may be handing out the credential in that slot
		if err := a.writeBehind(ctx); err != nil {
			return err
		}
	}
	if a.slotFreeAt().After(a.now()) && !a.pending.Force {
		return errSlotBusy
	}
	a.cut(a.s.Version-1, a.now())
	for _, owed := range slices.Clone(a.s.Revocations) {
		if a.maker(owed.MadeAt) == a.s.Strategy {
			if err := a.revoke(ctx, owed); err != nil {
				return err
			}
		}
	}
	return nil
}

// cut ends the grace of the versions up to through no later than at.
func (d *draft) cut(through int, at time.Time) {
	s := d.s
	if !s.GraceUntil.After(at) {
		return
	}
	s.GraceUntil = at
	for _, owed := range s.Revocations {
		owed.At = earliest(owed.At, at)
	}
	if through > 0 {
		s.Cuts = append(s.Cuts, catalog.Cut{Through: through, At: at})
	}
}

// spreadCut copies the oldest cut to a few more versions, so that their timers follow it.
func (r *run) spreadCut(ctx context.Context) error {
	const step = 20 // of up to 90 KB each, in one commit
	cut := &r.s.Cuts[0]
	for range step {
		v, err := r.version(ctx, cut.Through)
		if err != nil {
			return err
		}
		if v.GraceEnds.After(cut.At) {
			v.GraceEnds = cut.At
			r.change.Put(v)
		}
		if cut.Through--; cut.Through == 0 || !v.Horizon.After(cut.At) {
			r.s.Cuts = r.s.Cuts[1:]
			break
		}
	}
	return r.save(ctx)
}

// expire is a version's own timer: it retires one for which no revocation is owed.
// It needs no lease, as it calls nothing and leaves the secret as it is.
func (e *Engine) expire(ctx context.Context, v *catalog.Version) error {
	if v.Owed || v.Retired || v.GraceEnds.IsZero() || v.GraceEnds.After(e.now()) {
		return nil
	}
	d, err := e.draftByRef(ctx, v.Tenant, v.Ref)
	if fault.Is(err, fault.NotFound) {
		return e.forget(ctx, v)
	}
	if err != nil {
		return err
	}
	kind := catalog.SecretRevoked
	if v.Outlives {
		kind = catalog.VersionExpired
	}
	d.retire(v)
	d.record(kind, scheduler(), catalog.Detail{Version: v.Number})
	return catalog.UnlessOvertaken(d.change.Commit(ctx))
}

// retire erases a version's value, unless the policy goes on serving it as stale.
func (d *draft) retire(v *catalog.Version) {
	v.Retired, v.Owed = true, false
	v.GraceEnds = earliest(v.GraceEnds, d.engine.now())
	if !d.policy.FlagStale {
		v.Credential = nil
	}
	d.change.Put(v)
}
