package secrets

import (
	"context"
	"fmt"
	"slices"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
)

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
	Rights         Rights
}

// Rotate begins a rotation, and leaves it to a worker. One that is already under
// way is returned, and not doubled.
func (svc *Service) Rotate(ctx context.Context, by catalog.Actor, req Request) (*catalog.Rotation, error) {
	var id string
	d, err := svc.engine.EditAndQueue(ctx, svc.At(by.Tenant, req.Path), func(d *rotation.Draft) (err error) {
		id, err = svc.begin(ctx, by, d, req)
		return err
	})
	if err != nil {
		return nil, err
	}
	if p := d.Secret.Pending; p != nil && p.Rotation.ID == id {
		return &p.Rotation, nil
	}
	return svc.catalog.Rotation(ctx, by.Tenant, id)
}

// begin returns the id of the rotation that answers a request.
func (svc *Service) begin(ctx context.Context, by catalog.Actor, d *rotation.Draft, req Request) (string, error) {
	text := fmt.Appendf(nil, "%q %q %q %v %v", req.Path, req.Value.Reveal(), req.Handle, req.Grace, req.Force)
	return d.Change.Once(ctx, by, req.IdempotencyKey, text, func() (string, error) {
		p := &putting{svc: svc, Draft: d, put: Put{Handle: req.Handle, Rights: req.Rights}, by: by}
		err := d.Rotate(ctx, catalog.ByRequest, by, rotation.Request{Supplied: p.supply(ctx, "value", req.Value), Grace: req.Grace, Force: req.Force})
		return d.Secret.Latest, err
	})
}

// Rollback makes the previous value current again, as a new version. The key may be "".
func (svc *Service) Rollback(ctx context.Context, by catalog.Actor, path secret.Path, idempotencyKey string) (*catalog.Rotation, error) {
	var id string
	d, err := svc.engine.Edit(ctx, svc.At(by.Tenant, path), func(d *rotation.Draft) (err error) {
		id, err = d.Change.Once(ctx, by, idempotencyKey, fmt.Appendf(nil, "rollback %q", path), func() (string, error) {
			err := svc.rollBack(ctx, by, d)
			return d.Secret.Latest, err
		})
		return err
	})
	if err != nil {
		return nil, err
	}
	return svc.AwaitRotation(ctx, d, id)
}

func (svc *Service) rollBack(ctx context.Context, by catalog.Actor, d *rotation.Draft) error {
	if err := d.Held(); err != nil {
		return err
	}
	if d.Secret.Template != nil {
		return rotation.ErrTemplate(d.Secret.Path)
	}
	previous, err := svc.readPrevious(ctx, d)
	if err != nil {
		return err
	}
	if previous.Value.IsZero() {
		return fault.Conflict.Errorf("the secret %q has no previous version within its grace period to roll back to", d.Secret.Path)
	}
	if previous.Value, err = d.OwnValue(ctx, previous.Version); err != nil {
		return err
	}
	err = d.Supply(ctx, catalog.ByRollback, by, rotation.Supplied{Value: previous.Value, Field: fmt.Sprintf("version %d", previous.Version)})
	if fault.Is(err, fault.Refused, fault.Invalid) {
		return fault.Conflict.Errorf("cannot roll back to %w", err)
	} else if err != nil {
		return err
	}
	if old, _ := d.Version(ctx, previous.Version); d.Secret.Pending.CredentialID == "" { // it was read above
		old.StillUsed = true
		d.Change.Put(old)
	}
	d.Record(catalog.RotationRequested, by, catalog.Detail{RotationID: d.Secret.Latest, Version: previous.Version})
	return d.FinishIfLocal(ctx)
}

// AwaitRotation does what a request has left on a secret, and returns how one of its rotations then stands.
func (svc *Service) AwaitRotation(ctx context.Context, d *rotation.Draft, id string) (*catalog.Rotation, error) {
	if _, err := svc.engine.Await(ctx, d); err != nil {
		return nil, err
	}
	return svc.catalog.Rotation(ctx, d.Secret.Tenant, id)
}

// Retry tries a rotation again now, or the revocation or store copies that it left
// failing. After a restore it also says to go on with the work from the backup.
func (svc *Service) Retry(ctx context.Context, by catalog.Actor, r *catalog.Rotation) (*catalog.Rotation, error) {
	d, err := svc.engine.EditAndQueue(ctx, svc.engine.ByRef(r.Tenant, r.Ref), func(d *rotation.Draft) error {
		s, failing := d.Secret, failingRevocations(d.Secret, r.ID)
		if s.Restored != nil {
			s.Restored.Vouched, s.Restored.Retries = true, secret.Retries{}
		}
		if p := s.Pending; p != nil && p.Rotation.ID == r.ID && p.CancelledBy == nil {
			d.Hurry()
			d.RetryPending(by)
			return nil
		}
		if len(failing) == 0 && s.Restored == nil && (s.CatchUp == nil || s.Latest != r.ID) {
			return fault.Rotate.For(string(s.Path), fault.Conflict.Errorf("the rotation %s is over and has no failed revocation", r.ID))
		}
		for _, c := range failing {
			c.Revocation.Retries = secret.Retries{}
		}
		d.Hurry()
		d.Record(catalog.RotationRetried, by, catalog.Detail{RotationID: r.ID, Revocation: len(failing) > 0})
		return nil
	})
	if err == nil && d.Secret.Restored != nil { // a caller must learn that it stays held
		if d, err = svc.engine.Await(ctx, d); err == nil && !d.Secret.Deleted() {
			err = d.Held()
		}
	}
	if err != nil {
		return nil, err
	}
	return svc.catalog.Rotation(ctx, r.Tenant, r.ID)
}

// Cancel gives up a rotation, or the revocation that it left failing. A call
// that is in progress ends first, so the answer may still be a pending rotation.
func (svc *Service) Cancel(ctx context.Context, by catalog.Actor, r *catalog.Rotation) (*catalog.Rotation, error) {
	d, err := svc.engine.Edit(ctx, svc.engine.ByRef(r.Tenant, r.Ref), func(d *rotation.Draft) error {
		if p := d.Secret.Pending; p != nil && p.Rotation.ID == r.ID {
			d.Record(catalog.CancelRequested, by, catalog.Detail{RotationID: r.ID})
			return d.Cancel(ctx, by)
		}
		failing := failingRevocations(d.Secret, r.ID)
		if len(failing) == 0 {
			return fault.Rollback.For(string(r.Path), fault.Conflict.Errorf("the rotation %s is over", r.ID))
		}
		for _, c := range failing {
			d.Abandon(c, by)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return svc.AwaitRotation(ctx, d, r.ID)
}

func failingRevocations(s *catalog.Secret, rotationID string) []*secret.Credential {
	return slices.DeleteFunc(s.In(secret.Retiring), func(c *secret.Credential) bool {
		return c.Revocation.RotationID != rotationID || c.Revocation.Error == ""
	})
}

// Confirm takes a person's word that a restored secret's value is the one in use.
// It changes nothing in a secret that is not held.
func (svc *Service) Confirm(ctx context.Context, by catalog.Actor, path secret.Path) (Description, error) {
	d, err := svc.engine.Edit(ctx, svc.At(by.Tenant, path), func(d *rotation.Draft) error {
		if d.Secret.Restored == nil {
			return nil
		}
		return d.Confirm(ctx, by)
	})
	if err == nil {
		_, err = svc.engine.Await(ctx, d)
	}
	if err != nil {
		return Description{}, err
	}
	return svc.Describe(ctx, by.Tenant, path)
}
