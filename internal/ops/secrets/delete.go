package secrets

import (
	"context"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
)

// Delete stops a secret's rotation. Its stores keep their copy, and the
// revocations that it owes still run. A permanent delete frees the path at once.
func (svc *Service) Delete(ctx context.Context, by catalog.Actor, path secret.Path, permanent bool) error {
	load := svc.At(by.Tenant, path)
	if permanent {
		load = svc.evenIfDeleted(by.Tenant, path)
	}
	_, err := svc.engine.EditAndQueue(ctx, load, func(d *rotation.Draft) error {
		s := d.Secret
		if permanent && d.HoldsOnlyCopy() {
			return fault.Conflict.Errorf("the only password of %q that works has yet to reach its readers; "+
				"wait for the rotation and its stores, or cancel it and take those stores off the secret", path)
		}
		if s.Pending != nil {
			if err := d.Cancel(ctx, by); err != nil {
				return err
			}
		}
		if s.Restored != nil { // a person will not come back to it, so the check must settle it
			s.Restored.Doubt, s.Restored.GaveUp = s.Suspicion(svc.engine.Now()), false
		}
		s.DeletedAt = svc.engine.Now()
		d.Record(catalog.SecretDeleted, by, catalog.Detail{Permanent: permanent})
		if permanent {
			d.Purge()
		}
		return nil
	})
	return err
}

// Restore undoes a delete that was not permanent.
func (svc *Service) Restore(ctx context.Context, by catalog.Actor, path secret.Path) (Description, error) {
	d, err := svc.engine.EditAndQueue(ctx, svc.evenIfDeleted(by.Tenant, path), func(d *rotation.Draft) error {
		switch s := d.Secret; {
		case !s.Deleted():
			return fault.Conflict.Errorf("the secret %q is not deleted", path)
		case !s.DeletedAt.Add(rotation.RecoverableFor).After(svc.engine.Now()):
			return fault.NotFound.Errorf("the secret %q was deleted more than 7 days ago", path)
		}
		d.Secret.DeletedAt = time.Time{}
		if d.Secret.Template != nil {
			if err := svc.checkNoCycle(ctx, d); err != nil {
				return err
			}
		}
		if d.Policy.ID != "" {
			d.Change.Require(d.Policy) // its edits pass over deleted secrets
		}
		d.Hurry()
		d.Record(catalog.SecretRestored, by, catalog.Detail{})
		return nil
	})
	if err != nil {
		return Description{}, err
	}
	return svc.describe(ctx, d.Plan, nil, svc.newLookup(by.Tenant))
}
