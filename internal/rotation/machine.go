package rotation

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
	"keyturn/internal/table"
)

// attempt is one try at the pending rotation. It may follow a crash at any point
// of an earlier one, so each step skips what the phase shows to be done, and
// repeats what it cannot be sure of.
type attempt struct {
	*run    // the secret, its policy, and the way to make a call
	*driver // the strategy: its target, its traits, and the request that it is sent

	pending   *catalog.Pending
	candidate strategy.Candidate
	// whole is the candidate's value with its derived keys.
	whole secret.Value
}

// start begins the rotation that the schedule calls for.
func (r *run) start(context.Context) error {
	due := r.NextRotation(r.now())
	r.begin(catalog.BySchedule, scheduler()).DueAt = due
	return nil
}

// attempt takes the pending rotation as far as it will go.
func (r *run) attempt(ctx context.Context) error {
	a, err := r.newAttempt(ctx)
	for _, step := range []func(*attempt, context.Context) error{
		(*attempt).stage,
		(*attempt).apply,
		(*attempt).addDerived,
		(*attempt).verify,
		(*attempt).publish,
		(*attempt).commit,
	} {
		if err == nil {
			err = step(a, ctx)
		}
	}
	switch {
	case callFailed(err):
		r.rotationFailed(ctx, err)
		return nil
	case errors.Is(err, errSlotBusy):
		return nil // the agenda has its next time
	}
	return err
}

func (r *run) newAttempt(ctx context.Context) (a *attempt, err error) {
	a = &attempt{run: r, pending: r.Secret.Pending}
	if a.driver, err = r.open(ctx, r.Strategy(), a.pending.CallID, a.pending.Rotation.Actor); err != nil {
		return nil, err
	}
	a.candidate, err = r.ownCandidate(ctx)
	return a, err
}

// stage makes the candidate, once the target has room and the stores can take it.
func (a *attempt) stage(ctx context.Context) error {
	if a.traits.Overlap == strategy.InPlace && !a.pending.Reached(catalog.Sent) {
		if err := a.checkStoresWritable(ctx); err != nil {
			return err
		}
	}
	if a.pending.Reached(catalog.Staged) {
		return a.refreshMemo(ctx)
	}
	if a.traits.Overlap == strategy.TwoSlots {
		if err := a.freeSlot(ctx); err != nil {
			return err
		}
	}
	if err := a.prepare(ctx); err != nil {
		return err
	}
	if err := a.waitForUser(ctx); err != nil {
		return err
	}
	if err := a.checkStores(ctx, a.candidate.Value); err != nil {
		return err
	}
	a.pending.Origin = catalog.MadeHere
	if a.candidate.Value.IsZero() {
		a.pending.Origin = catalog.MadeByTarget
	}
	return a.stageMade(ctx, a.driver, a.candidate)
}

// prepare has the strategy plan the candidate.
func (a *attempt) prepare(ctx context.Context) error {
	plan := func(ctx context.Context) (err error) {
		a.candidate, err = a.impl.Stage(ctx, a.request)
		return err
	}
	if a.target != nil && !a.traits.StagesOffline {
		return a.call(ctx, "prepare the new credential", plan)
	}
	if err := plan(ctx); err != nil {
		return callError{fmt.Errorf("make a value: %w", err)}
	}
	return nil
}

// refreshMemo looks at the target again before a retry. By an old memo, what
// someone else has made there since could pass for the work of an unanswered call.
func (a *attempt) refreshMemo(ctx context.Context) error {
	if a.candidate.Memo == "" || !a.candidate.Value.IsZero() {
		return nil
	}
	if a.pending.Reached(catalog.Sent) {
		a.request.Abandoned = append([]strategy.Candidate{a.candidate}, a.request.Abandoned...)
	}
	if c := a.Secret.Credential(a.pending.CredentialID); a.pending.Reached(catalog.Sent) && a.traits.LosesUnanswered {
		a.end(c, secret.Abandoned, a.WhyNotRevocable(c))
		a.pending.Phase, a.pending.CredentialID = catalog.Staged, ""
	}
	if err := a.prepare(ctx); err != nil {
		return err
	}
	return a.stageMade(ctx, a.driver, a.candidate)
}

// apply has the target accept the candidate. The call saves the draft first, so
// the candidate and the request id are in the table before the target sees them.
func (a *attempt) apply(ctx context.Context) error {
	p := a.pending
	if a.target == nil || p.Reached(catalog.Applied) {
		return nil
	}
	before := p.Phase
	held, err := a.send(ctx)
	switch {
	case callFailed(err):
		return a.applyFailed(ctx, err, before)
	case err != nil:
		return err
	case p.Origin == catalog.MadeByTarget:
		return a.saveAnswer(ctx, held)
	}
	p.Advance(catalog.Applied)
	return nil
}

// send makes the call. Not even a shutdown cuts it short, as its answer may be the only copy.
func (a *attempt) send(ctx context.Context) (held strategy.Credential, err error) {
	if !hasTimeForCall(ctx) {
		return held, errOutOfTime
	}
	a.pending.Advance(catalog.Sent) // saved by the call below, before the target hears of it
	err = a.write(context.WithoutCancel(ctx), "apply the new credential", func(ctx context.Context) (err error) {
		held, err = a.target.Apply(ctx, a.request, a.candidate)
		return err
	})
	return held, err
}

// applyFailed decides what becomes of the candidate. It is dropped only when the
// target is known not to hold it.
func (a *attempt) applyFailed(ctx context.Context, failure error, before catalog.Phase) error {
	p := a.pending
	if changedNothing(failure) {
		p.Phase = before
	}
	if p.Origin != catalog.MadeHere || !fault.Is(failure, fault.Refused) {
		return failure
	}
	// This refusal says nothing of an earlier try that had no answer. It may even
	// be because that try worked.
	if before == catalog.Sent {
		err := a.tryCandidate(ctx)
		if err == nil {
			p.Advance(catalog.Applied)
		}
		if !fault.Is(err, fault.Refused) {
			return err
		}
	}
	a.unlink()
	p.Phase, p.Candidate, p.Origin = catalog.Begun, nil, ""
	return failure
}

// saveAnswer records a credential that the target has made. It exists nowhere
// else, so this keeps trying, through edits and outages, while the lease lasts.
func (a *attempt) saveAnswer(ctx context.Context, answer strategy.Credential) error {
	s := a.Secret
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), max(s.Lease.Until.Sub(a.now()), SaveTimeout))
	defer cancel()
	a.candidate = strategy.Candidate{Credential: answer}
	keep := func(d *Draft) error {
		if p := d.Secret.Pending; p == nil || p.CallID != a.request.ID || p.Reached(catalog.Applied) {
			return nil // an earlier save did land, or another run has taken over
		}
		d.Secret.Pending.Advance(catalog.Applied)
		if err := d.stageMade(ctx, a.driver, a.candidate); err != nil {
			return err
		}
		return d.save(ctx)
	}
	err := keep(a.Draft)
	if err == nil {
		return nil
	}
	for wait := 10 * time.Millisecond; err != nil; wait = min(2*wait, time.Second) {
		if !sleep(ctx, wait) {
			return fmt.Errorf("save the target's answer to request %s: %w", a.request.ID, err)
		}
		var d *Draft
		if d, err = a.engine.Draft(ctx, a.engine.ByRef(s.Tenant, s.Ref())); err == nil {
			err = keep(d)
		}
	}
	return table.ErrConflict // this run's draft is stale
}

// verify keeps a credential that does not work from reaching any reader.
func (a *attempt) verify(ctx context.Context) error {
	if !a.traits.Verifies || a.pending.OnlyDerived {
		return nil
	}
	err := a.tryCandidate(ctx)
	if !fault.Is(err, fault.Refused) || a.pending.Origin != catalog.MadeHere {
		return err
	}
	// The target may have lost what it accepted, in a restart or a failover.
	if _, again := a.send(ctx); callFailed(again) {
		return err
	} else if again != nil {
		return again
	}
	return a.tryCandidate(ctx)
}

func (a *attempt) tryCandidate(ctx context.Context) (err error) {
	tried := a.candidate.Credential
	if c := a.Secret.Credential(a.pending.CredentialID); c != nil && a.traits.SharedHandles { // a caller may have named it
		if tried.Handle, err = a.Handle(ctx, c); err != nil {
			return err
		}
	}
	return a.call(ctx, "verify the new credential", func(ctx context.Context) error {
		return a.target.Verify(ctx, a.request, tried)
	})
}

// publish gives every store the candidate before it becomes current. Where the
// current credential is already dead, the switch cannot wait for them.
func (a *attempt) publish(ctx context.Context) error {
	if a.killedCurrent() {
		return nil
	}
	for _, uri := range a.Secret.Stores {
		a.pending.Advance(catalog.Published)
		receipt, err := a.writeStore(ctx, uri, a.whole, a.pending.CallID)
		if err != nil {
			return err
		}
		if _, known := a.pending.Rotation.ReceiptFor(uri); !known {
			a.pending.Rotation.Receipts = append(a.pending.Rotation.Receipts, receipt)
		}
	}
	a.caughtUp()
	return nil
}

// killedCurrent reports whether the candidate takes the current credential's place
// at the target. A current value whose user is unknown may be that very one.
func (a *attempt) killedCurrent() bool {
	live, handle := a.Secret.Live(), a.request.Current.Handle
	if a.traits.Overlap != strategy.InPlace || live != nil && live.ID == a.pending.CredentialID {
		return false
	}
	return handle == a.candidate.Handle || handle == "" && (live == nil || live.HandleDigest == "")
}

// commit makes the candidate current, and starts the old version's grace.
func (a *attempt) commit(ctx context.Context) error {
	s, p, now := a.Secret, a.pending, a.now()
	graceEnds := a.graceFrom(now)
	if p.OnlyDerived && a.traits.Overlap == strategy.TwoSlots { // the credential stays, so the next rotation need not wait for this
		graceEnds = earliest(graceEnds, latest(now, s.GraceUntil))
	}
	if a.killedCurrent() {
		a.FallBehind(s.Stores)
		graceEnds = now
	}
	if p.Grace != nil {
		a.limitGrace(s.Version-1, graceEnds)
		s.NoWaitThrough = s.Version
	}
	if err := cmp.Or(a.LookAgain(ctx), a.replaceCurrent(ctx, graceEnds)); err != nil {
		return err
	}

	s.Version++
	a.versions[s.Version] = &catalog.Version{
		Meta: catalog.Meta{Tenant: s.Tenant}, Ref: s.Ref(), Number: s.Version, CreatedAt: now, Value: p.Candidate, CredentialID: p.CredentialID,
		Derived: p.Derived,
	}
	a.Change.Put(a.versions[s.Version])
	s.LastSetAside, s.DerivedChanged = "", false
	if !p.OnlyDerived {
		s.RotatedAt, s.SkippedAt, s.DueAt = cmp.Or(p.RotatedAt, now), time.Time{}, time.Time{}
	}
	if s.Recheck != nil {
		s.Recheck.CurrentInDoubt = false
	}
	a.succeeded(graceEnds)
	return nil
}

// replaceCurrent makes the candidate's credential the live one, and retires the rest.
func (a *attempt) replaceCurrent(ctx context.Context, graceEnds time.Time) error {
	s := a.Secret
	live, next := s.Live(), s.Credential(a.pending.CredentialID)
	for _, c := range s.In(secret.Staged, secret.Live, secret.Retiring) {
		switch {
		case c == next, next != nil && next == live:
		case next != nil && c.SharesHandle(next) && (c.Target == next.Target || a.traits.Overlap == strategy.InPlace):
			a.endOverwritten(c, next)
		case c.State == secret.Retiring:
			a.stopKeeping(c)
		default:
			a.retire(c, graceEnds)
		}
	}
	if err := a.startGrace(ctx, live, next, graceEnds); err != nil || next == nil {
		return err
	}
	return a.makeLive(ctx, next)
}
