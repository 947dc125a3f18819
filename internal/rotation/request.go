package rotation

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/seal"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
)

// replayFor is how long an idempotency key is remembered.
const replayFor = 24 * time.Hour

// Request asks for a rotation now.
type Request struct {
	Path secret.Path
	// Value, unless it is zero, is a credential that already works.
	Value  secret.Value
	Handle string
	Grace  *secret.Duration
	// Force gives up the previous credential's grace, at a target with two slots.
	Force          bool
	IdempotencyKey string
}

// Rotate begins a rotation, and leaves it to a worker. One that is already under
// way is returned, and not doubled.
func (e *Engine) Rotate(ctx context.Context, by catalog.Actor, req Request) (rotation *catalog.Rotation, err error) {
	_, err = e.editAt(ctx, by.Tenant, req.Path, func(d *draft) error {
		replay, err := e.replay(ctx, by, req)
		if err != nil {
			return err
		}
		if replay != nil && !replay.IsNew() {
			rotation, err = e.Catalog.Rotation(ctx, by.Tenant, replay.RotationID)
			return err
		}
		if err := d.haveRotation(ctx, catalog.ByRequest, by, req); err != nil {
			return err
		}
		if rotation = &d.s.Pending.Rotation; replay != nil {
			replay.RotationID = rotation.ID
			d.change.Put(replay)
		}
		return nil
	})
	return rotation, err
}

// replay returns the record of the request's idempotency key, or nil if it has none.
func (e *Engine) replay(ctx context.Context, by catalog.Actor, req Request) (*catalog.Replay, error) {
	if req.IdempotencyKey == "" {
		return nil, nil
	}
	replay, err := e.Catalog.Replay(ctx, by, req.IdempotencyKey)
	if err != nil {
		return nil, err
	}
	digest := sha256.Sum256(fmt.Appendf(nil, "%q %q %q %v %v", req.Path, req.Value.Reveal(), req.Handle, req.Grace, req.Force))
	binding := seal.Binding{Tenant: by.Tenant, Path: replay.Name, Purpose: "request digest"}
	if replay.IsNew() {
		replay.ExpiresAt = e.now().Add(replayFor)
		replay.Request, err = e.Catalog.Seal(ctx, binding, digest[:])
		return replay, err
	}
	first, err := e.Catalog.Unseal(ctx, binding, replay.Request)
	if err == nil && !bytes.Equal(first, digest[:]) {
		err = fault.Conflict.Errorf("Idempotency-Key: this key was used for a different request; use a new key")
	}
	return replay, err
}

// haveRotation leaves the secret with a pending rotation that does what was asked.
func (d *draft) haveRotation(ctx context.Context, trigger catalog.Trigger, by catalog.Actor, req Request) error {
	if p := d.s.Pending; p != nil && p.CancelledBy == nil {
		c, err := d.staged(ctx)
		sameValue := req.Value.Equal(c.Value) && !c.Value.IsZero() || req.Value.IsZero() && p.Origin != catalog.Supplied
		sameTerms := (req.Grace == nil || p.Grace != nil && *p.Grace == *req.Grace) && (!req.Force || p.Force)
		switch {
		case err != nil, !p.GaveUp && sameTerms && (sameValue || req.Value.IsZero()):
			return err
		case p.GaveUp && (p.Sent || p.Published) && sameValue:
			p.Grace, p.Force = cmp.Or(req.Grace, p.Grace), req.Force || p.Force
			d.retryPending(by) // a second credential would orphan the first
			return nil
		}
	}
	if err := d.beginRequested(ctx, trigger, by, req); err != nil {
		return err
	}
	p := d.s.Pending
	p.Grace, p.Force = req.Grace, req.Force
	d.record(catalog.RotationRequested, by, catalog.Detail{RotationID: p.Rotation.ID, Forced: req.Force})
	return nil
}

func (d *draft) beginRequested(ctx context.Context, trigger catalog.Trigger, by catalog.Actor, req Request) error {
	if !req.Value.IsZero() {
		return d.supply(ctx, trigger, by, "value", strategy.Credential{Value: req.Value, Handle: req.Handle})
	}
	if d.strategy().Manual && d.s.Source == nil {
		return fault.Invalid.Errorf("value: the strategy of %q is manual, so the request must supply the new value", d.s.Path)
	}
	if err := d.makeWay(ctx, by); err != nil {
		return err
	}
	if free := d.slotFreeAt(); free.After(d.engine.now()) && !req.Force {
		return fault.Conflict.Errorf("rotating %q now would destroy the previous credential, which is in its grace period until %s; "+
			"wait, or set force", d.s.Path, free.Format(time.RFC3339))
	}
	d.begin(trigger, by)
	return nil
}

// Rollback makes the previous value current again, as a new version.
func (e *Engine) Rollback(ctx context.Context, by catalog.Actor, path secret.Path) (*catalog.Rotation, error) {
	d, err := e.edit(ctx, func() (*draft, error) { return e.draftAt(ctx, by.Tenant, path) }, func(d *draft) error {
		previous, err := d.readPrevious(ctx)
		if err != nil {
			return err
		}
		if previous.Value.IsZero() {
			return fault.Conflict.Errorf("the secret %q has no previous version within its grace period to roll back to", path)
		}
		c, err := d.credential(ctx, previous.Version)
		if err != nil {
			return err
		}
		err = d.supply(ctx, catalog.ByRollback, by, fmt.Sprintf("version %d", previous.Version), c)
		if fault.Is(err, fault.Refused, fault.Invalid) {
			return fault.Conflict.Errorf("cannot roll back to %w", err)
		} else if err != nil {
			return err
		}
		old := d.versions[previous.Version]
		old.Outlives = true
		d.change.Put(old)
		d.record(catalog.RotationRequested, by, catalog.Detail{RotationID: d.s.Latest, Version: previous.Version})
		return d.finishIfLocal(ctx)
	})
	if err != nil {
		return nil, err
	}
	return e.awaitRotation(ctx, d, d.s.Latest)
}

func (e *Engine) awaitRotation(ctx context.Context, d *draft, id string) (*catalog.Rotation, error) {
	if _, err := e.await(ctx, d); err != nil {
		return nil, err
	}
	return e.Catalog.Rotation(ctx, d.s.Tenant, id)
}

// Retry tries a rotation again now, or the revocation or store copies that it left failing.
func (e *Engine) Retry(ctx context.Context, by catalog.Actor, rotation *catalog.Rotation) (*catalog.Rotation, error) {
	d, err := e.editFor(ctx, rotation, func(d *draft) error {
		s := d.s
		if p := s.Pending; p != nil && p.Rotation.ID == rotation.ID && p.CancelledBy == nil {
			d.retryPending(by)
			return nil
		}
		failing, behind := d.failingRevocations(rotation.ID), s.CatchUp != nil && s.Latest == rotation.ID
		if len(failing) == 0 && !behind {
			return fault.Conflict.Errorf("the rotation %s is over and has no failed revocation; POST /v1/rotate begins a new one", rotation.ID)
		}
		for _, owed := range failing {
			owed.Retries = catalog.Retries{}
			// Where the old address is dead, this lets a person name the new one.
			if d.maker(owed.MadeAt).Type == d.strategy().Type && slices.Equal(d.maker(owed.MadeAt).Accounts, d.strategy().Accounts) {
				owed.MadeAt = ""
			}
		}
		d.hurry()
		d.record(catalog.RotationRetried, by, catalog.Detail{RotationID: rotation.ID, Revocation: len(failing) > 0})
		return nil
	})
	if err != nil {
		return nil, err
	}
	d.hint(ctx)
	return e.Catalog.Rotation(ctx, rotation.Tenant, rotation.ID)
}

func (d *draft) retryPending(by catalog.Actor) {
	p := d.s.Pending
	p.Retries = catalog.Retries{Error: p.Error}
	d.report(catalog.StatusPending, p.Error)
	d.record(catalog.RotationRetried, by, catalog.Detail{RotationID: p.Rotation.ID})
}

// Cancel gives up a rotation, or the revocation that it left failing. A call
// that is in progress ends first, so the answer may still be a pending rotation.
func (e *Engine) Cancel(ctx context.Context, by catalog.Actor, rotation *catalog.Rotation) (*catalog.Rotation, error) {
	d, err := e.editFor(ctx, rotation, func(d *draft) error {
		if p := d.s.Pending; p != nil && p.Rotation.ID == rotation.ID {
			p.CancelledBy = &by
			d.record(catalog.CancelRequested, by, catalog.Detail{RotationID: rotation.ID})
			return nil
		}
		failing := d.failingRevocations(rotation.ID)
		if len(failing) == 0 {
			return fault.Conflict.Errorf("the rotation %s is over; POST /v1/rollback undoes one that succeeded", rotation.ID)
		}
		for _, owed := range failing {
			if err := d.spare(ctx, owed, by); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return e.awaitRotation(ctx, d, rotation.ID)
}

func (e *Engine) editFor(ctx context.Context, rotation *catalog.Rotation, change func(*draft) error) (*draft, error) {
	return e.edit(ctx, func() (*draft, error) { return e.draftByRef(ctx, rotation.Tenant, rotation.Ref) }, change)
}

func (d *draft) failingRevocations(rotationID string) (failing []*catalog.Revocation) {
	for _, owed := range d.s.Revocations {
		if owed.RotationID == rotationID && owed.Error != "" {
			failing = append(failing, owed)
		}
	}
	return failing
}
