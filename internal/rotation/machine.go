package rotation

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/strategy"
	"keyturn/internal/table"
)

// attempt is one try at the pending rotation. It may follow a crash at any point
// of an earlier one, so each step skips what the table shows to be done, and
// repeats what it cannot be sure of.
type attempt struct {
	*run    // the secret s, its policy, and the way to make a call
	*driver // the strategy: its target, its traits, and the request that it is sent

	pending   *catalog.Pending
	candidate strategy.Candidate
}

// start begins the rotation that the schedule calls for.
func (r *run) start(context.Context) error {
	due := r.nextRotation(r.now())
	r.begin(catalog.BySchedule, scheduler()).DueAt = due
	return nil
}

// attempt takes the pending rotation as far as it will go.
func (r *run) attempt(ctx context.Context) error {
	a, err := r.newAttempt(ctx)
	for _, step := range []func(*attempt, context.Context) error{
		(*attempt).stage,
		(*attempt).apply,
		(*attempt).verify,
		(*attempt).publish,
		(*attempt).commit,
	} {
		if err == nil {
			err = step(a, ctx)
		}
	}
	if failure, ok := errors.AsType[setback](err); ok {
		return r.rotationFailed(ctx, failure)
	}
	if errors.Is(err, errSlotBusy) {
		return nil // the agenda has its next time
	}
	return err
}

func (r *run) newAttempt(ctx context.Context) (a *attempt, err error) {
	a = &attempt{run: r, pending: r.s.Pending}
	if a.driver, err = r.open(ctx, r.strategy(), a.pending.CallID, a.pending.Rotation.Actor); err != nil {
		return nil, err
	}
	a.candidate, err = r.staged(ctx)
	return a, err
}

// stage makes the candidate, once the stores have shown that they can take one.
func (a *attempt) stage(ctx context.Context) error {
	if a.pending.Candidate != nil {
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
	if err := a.checkStores(ctx, a.candidate.Value); err != nil {
		return err
	}
	a.pending.Origin = catalog.MadeHere
	if a.candidate.Value.IsZero() {
		a.pending.Origin = catalog.FarSide
	}
	return a.stageCandidate(ctx, a.candidate)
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
		return setback{fmt.Errorf("make a value: %w", err)}
	}
	return nil
}

// refreshMemo looks at the target again before a retry. By an old memo, what
// someone else has made there since could pass for the work of an unanswered call.
func (a *attempt) refreshMemo(ctx context.Context) error {
	if a.candidate.Memo == "" || !a.candidate.Value.IsZero() {
		return nil
	}
	if a.pending.Sent {
		a.request.Abandoned = append([]strategy.Candidate{a.candidate}, a.request.Abandoned...)
	}
	if err := a.prepare(ctx); err != nil {
		return err
	}
	return a.stageCandidate(ctx, a.candidate)
}

// apply has the target accept the candidate. The call saves the draft first, so
// the candidate and the request id are in the table before the target sees them.
func (a *attempt) apply(ctx context.Context) error {
	p := a.pending
	if a.target == nil || p.Applied {
		return nil
	}
	sentBefore := p.Sent
	held, err := a.send(ctx)
	switch {
	case isSetback(err):
		return a.applyFailed(ctx, err, sentBefore)
	case err != nil:
		return err
	case p.Origin == catalog.FarSide:
		return a.saveAnswer(ctx, held)
	}
	p.Applied = true
	return nil
}

// send makes the call. Not even a shutdown cuts it short, as its answer may be the only copy.
func (a *attempt) send(ctx context.Context) (held strategy.Credential, err error) {
	if !hasTimeForCall(ctx) {
		return held, errOutOfTime
	}
	a.pending.Sent = true // saved by the call below, before the target hears of it
	err = a.call(context.WithoutCancel(ctx), "apply the new credential", func(ctx context.Context) (err error) {
		held, err = a.target.Apply(ctx, a.request, a.candidate)
		return err
	})
	return held, err
}

// applyFailed decides what becomes of the candidate. It is dropped only when the
// target is known not to hold it.
func (a *attempt) applyFailed(ctx context.Context, failure error, sentBefore bool) error {
	p := a.pending
	if changedNothing(failure) {
		p.Sent = sentBefore
	}
	if p.Origin != catalog.MadeHere || !fault.Is(failure, fault.Refused) {
		return failure
	}
	// This refusal says nothing of an earlier try that had no answer. It may even
	// be because that try worked.
	if sentBefore {
		err := a.tryCandidate(ctx)
		if !fault.Is(err, fault.Refused) {
			p.Applied = err == nil
			return err
		}
	}
	p.Candidate, p.Origin, p.Sent = nil, "", false
	a.unstage()
	return failure
}

// saveAnswer records a credential that the far side has made. It exists nowhere
// else, so this keeps trying, through edits and outages, while the lease lasts.
func (a *attempt) saveAnswer(ctx context.Context, answer strategy.Credential) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), max(a.s.Lease.Until.Sub(a.now()), saveTimeout))
	defer cancel()
	a.candidate = strategy.Candidate{Credential: answer}
	keep := func(d *draft) error {
		if p := d.s.Pending; p == nil || p.CallID != a.request.ID || p.Applied {
			return nil // an earlier save did land, or another run has taken over
		}
		d.s.Pending.Applied = true
		if err := d.stageCandidate(ctx, a.candidate); err != nil {
			return err
		}
		return d.save(ctx)
	}
	err := keep(a.draft)
	if err == nil {
		return nil
	}
	for wait := 10 * time.Millisecond; err != nil; wait = min(2*wait, time.Second) {
		if !sleep(ctx, wait) {
			return fmt.Errorf("save the target's answer to request %s: %w", a.request.ID, err)
		}
		var d *draft
		if d, err = a.draftByRef(ctx, a.s.Tenant, a.s.Ref()); err == nil {
			err = keep(d)
		}
	}
	return table.ErrConflict // this run's draft is stale
}

// verify keeps a credential that does not work from reaching any reader.
func (a *attempt) verify(ctx context.Context) error {
	if !a.traits.Verifies {
		return nil
	}
	err := a.tryCandidate(ctx)
	if !fault.Is(err, fault.Refused) || a.pending.Origin != catalog.MadeHere {
		return err
	}
	// The target may have lost what it accepted, in a restart or a failover.
	if _, again := a.send(ctx); isSetback(again) {
		return err
	} else if again != nil {
		return again
	}
	return a.tryCandidate(ctx)
}

func (a *attempt) tryCandidate(ctx context.Context) error {
	return a.call(ctx, "verify the new credential", func(ctx context.Context) error {
		return a.target.Verify(ctx, a.request, a.candidate.Credential)
	})
}

// publish gives every store the candidate before it becomes current. Where the
// current credential is already dead, the switch cannot wait for them.
func (a *attempt) publish(ctx context.Context) error {
	if a.killedCurrent() {
		return nil
	}
	for _, uri := range a.s.Stores {
		a.pending.Published = true
		receipt, err := a.writeStore(ctx, uri, a.candidate.Value, a.pending.CallID)
		if err != nil {
			return err
		}
		if _, known := receiptFor(&a.pending.Rotation, uri); !known {
			a.pending.Rotation.Receipts = append(a.pending.Rotation.Receipts, receipt)
		}
	}
	return nil
}

// killedCurrent reports whether the candidate has taken the current credential's
// place at the target.
func (a *attempt) killedCurrent() bool {
	current := a.request.Current.Handle
	return a.traits.Overlap == strategy.InPlace && (current == "" || current == a.candidate.Handle)
}

// commit makes the candidate current, and starts the old version's grace.
func (a *attempt) commit(ctx context.Context) error {
	s, p, now := a.s, a.pending, a.now()
	graceEnds := a.graceFrom(now)
	a.caughtUp(graceEnds)
	if a.killedCurrent() {
		graceEnds = now
		a.fallBehind(s.Stores...)
	}
	if err := a.spareStaged(ctx); err != nil {
		return err
	}
	if p.Grace != nil {
		a.cut(s.Version-1, graceEnds)
	}
	if err := a.supersede(ctx, graceEnds); err != nil {
		return err
	}

	s.Version++
	a.versions[s.Version] = &catalog.Version{
		Meta: catalog.Meta{Tenant: s.Tenant}, Ref: s.Ref(), Number: s.Version, CreatedAt: now, Credential: p.Candidate,
	}
	a.change.Put(a.versions[s.Version])
	s.RotatedAt = now
	if !p.RotatedAt.IsZero() {
		s.RotatedAt = p.RotatedAt
	}
	s.MadeAt, s.Abandoned, s.SkippedAt, s.DueAt = "", nil, time.Time{}, time.Time{}
	a.succeeded(graceEnds)
	return nil
}

func (a *attempt) succeeded(graceEnds time.Time) {
	rotation := &a.pending.Rotation
	rotation.Attempts++
	rotation.NewVersion = a.s.Version
	detail := catalog.Detail{
		RotationID: rotation.ID, OldVersion: rotation.OldVersion, NewVersion: rotation.NewVersion,
		PolicyName: a.policy.Name, AutoGenerated: a.pending.Origin != catalog.Supplied, DueAt: a.pending.DueAt,
	}
	if rotation.OldVersion > 0 {
		detail.GraceEnds = graceEnds
	}
	if len(a.s.Stores) > 0 {
		detail.URI = cmp.Or(a.pending.URI, a.s.Stores[0])
		receipt, _ := receiptFor(rotation, detail.URI)
		detail.KVVersion = receipt.New
	}
	a.record(catalog.SecretRotated, rotation.Actor, detail)
	a.finish(catalog.StatusSuccess, "")
}
