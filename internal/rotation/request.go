package rotation

import (
	"cmp"
	"context"
	"strings"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
)

// Request asks for a rotation now.
type Request struct {
	// Supplied, unless its value is zero, is a credential that already works.
	Supplied
	Grace *secret.Duration
	// Force gives up the previous credential's grace, at a target with two slots.
	Force bool
}

// Rotate leaves the secret with a rotation that does what was asked. One that is
// already under way is not doubled.
func (d *Draft) Rotate(ctx context.Context, trigger catalog.Trigger, by catalog.Actor, req Request) error {
	s := d.Secret
	if s.Template != nil {
		return ErrTemplate(s.Path)
	}
	if s.Restored != nil && req.Value.IsZero() && !req.Force {
		return d.Held()
	}
	if p := s.Pending; p != nil && p.CancelledBy == nil && s.Restored == nil {
		c, err := d.ownCandidate(ctx)
		sameValue := d.own(req.Value, nil).Equal(c.Value) && !c.Value.IsZero() || req.Value.IsZero() && p.Origin != catalog.Supplied
		sameTerms := (req.Grace == nil || p.Grace != nil && *p.Grace == *req.Grace) && (!req.Force || p.Force)
		switch {
		case err != nil, !p.GaveUp && sameTerms && (sameValue || req.Value.IsZero()):
			return err
		case !p.GaveUp && p.Phase == catalog.Begun && req.Value.IsZero() && (req.Force || req.Grace != nil && s.HeldForConsumers):
			// It may be waiting for a grace period, or for consumers.
			p.Grace, p.Force, p.RetryAt = cmp.Or(req.Grace, p.Grace), req.Force || p.Force, time.Time{}
			d.Record(catalog.RotationRequested, by, catalog.Detail{RotationID: s.Latest, Forced: req.Force})
			return nil
		case p.GaveUp && p.Reached(catalog.Sent) && sameValue:
			p.Grace, p.Force = cmp.Or(req.Grace, p.Grace), req.Force || p.Force
			d.RetryPending(by) // a second credential would orphan the first
			return nil
		}
	}
	if err := d.beginRequested(ctx, trigger, by, req); err != nil {
		return err
	}
	s.Pending.Grace, s.Pending.Force = req.Grace, req.Force
	d.Record(catalog.RotationRequested, by, catalog.Detail{RotationID: s.Latest, Forced: req.Force})
	return nil
}

func (d *Draft) beginRequested(ctx context.Context, trigger catalog.Trigger, by catalog.Actor, req Request) error {
	path := string(d.Secret.Path)
	if !req.Value.IsZero() {
		return d.Supply(ctx, trigger, by, req.Supplied)
	}
	if d.Strategy().Manual && d.Secret.Source == nil {
		return fault.SupplyValue.For(path, fault.Invalid.Errorf("value: the strategy of %q is manual, so the request must supply the new value", path))
	}
	if err := d.makeWay(ctx, by); err != nil {
		return err
	}
	refuse := func(why string) error {
		return fault.Force.For(path, fault.Conflict.Errorf("rotating %q now would destroy the previous credential, which is %s", path, why))
	}
	switch now, free := d.now(), d.slotFreeAt(); {
	case req.Force, !free.After(now):
	case d.Secret.GraceUntil.After(now):
		return refuse("in its grace period until " + d.Secret.GraceUntil.Format(time.RFC3339))
	case req.Grace == nil:
		holders, _ := d.slotHold()
		return refuse("still held by " + strings.Join(holders, ", ") + ", and kept until " + free.Format(time.RFC3339) + " at the latest")
	}
	d.begin(trigger, by)
	return nil
}

// makeWay clears the secret for a new rotation. One that has failed for good, or is from a backup, is given up.
func (d *Draft) makeWay(ctx context.Context, by catalog.Actor) error {
	s, p := d.Secret, d.Secret.Pending
	switch {
	case s.Source != nil:
		return fault.Conflict.Errorf("the secret %q has a source, and so no value of its own to replace", s.Path)
	case len(s.In(secret.Retiring)) >= maxRetiring:
		return fault.Conflict.Errorf("the secret %q owes %d revocations, which is the limit; wait for one, "+
			"or retry or cancel those that failed", s.Path, maxRetiring)
	case s.Restored != nil:
		return d.release(ctx, by)
	case p == nil:
		return nil
	case (p.GaveUp || p.CancelledBy != nil && !p.Reached(catalog.Sent)) && !d.leased():
		return d.giveUp(ctx, by, "replaced by a new rotation")
	default:
		return d.UnderWay()
	}
}

// ErrTemplate is the refusal to rotate a template, or to roll it back.
func ErrTemplate(path secret.Path) error {
	return fault.Conflict.Errorf("the secret %q is a template, with no value or strategy of its own; it follows the secrets that it uses", path)
}

// UnderWay returns the refusal of a request that must wait for the pending rotation.
func (p Plan) UnderWay() error {
	id := p.Secret.Pending.Rotation.ID
	return fault.WaitOrCancel.For(id, fault.Conflict.Errorf("the rotation %s of %q is under way", id, p.Secret.Path))
}

// RetryPending gives the pending rotation all its attempts again.
func (d *Draft) RetryPending(by catalog.Actor) {
	p := d.Secret.Pending
	p.Retries = secret.Retries{Error: p.Error}
	d.report(catalog.StatusPending, p.Error)
	d.Record(catalog.RotationRetried, by, catalog.Detail{RotationID: p.Rotation.ID})
}

// Cancel asks for the pending rotation to be given up. A call in progress ends first.
func (d *Draft) Cancel(ctx context.Context, by catalog.Actor) error {
	s := d.Secret
	if s.Restored == nil {
		s.Pending.CancelledBy = &by
		return nil
	}
	// The old deployment may have finished it, so nothing outside is put back, and the doubt stays.
	s.Restored.Doubt = s.Suspicion(d.now())
	return d.giveUp(ctx, by, Cancelled)
}

// Hurry brings waiting retries forward, as an edit may have mended their cause.
func (d *Draft) Hurry() {
	s := d.Secret
	if s.Pending != nil {
		s.Pending.RetryAt = time.Time{}
	}
	if s.CatchUp != nil {
		s.CatchUp.RetryAt = time.Time{}
	}
	if s.Restored != nil {
		s.Restored.RetryAt, s.Restored.GaveUp = time.Time{}, false
	}
	for _, c := range s.Credentials {
		c.Revocation.RetryAt = time.Time{}
	}
}
