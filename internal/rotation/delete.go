package rotation

import (
	"context"
	"slices"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
)

// recoverableFor is how long a deleted secret can be restored.
const recoverableFor = 7 * 24 * time.Hour

// Delete stops a secret's rotation. Its stores keep their copy, and the
// revocations that it owes still run. A permanent delete frees the path at once.
func (e *Engine) Delete(ctx context.Context, by catalog.Actor, path secret.Path, permanent bool) error {
	load := func() (*draft, error) {
		if permanent {
			return e.draftEvenIfDeleted(ctx, by.Tenant, path)
		}
		return e.draftAt(ctx, by.Tenant, path)
	}
	d, err := e.edit(ctx, load, func(d *draft) error {
		if permanent && d.holdsOnlyCopy() {
			return fault.Conflict.Errorf("the only password of %q that works has yet to reach its readers; "+
				"wait for the rotation and its stores, or cancel it and take those stores off the secret", path)
		}
		d.s.DeletedAt = e.now()
		if d.s.Pending != nil {
			d.s.Pending.CancelledBy = &by
		}
		d.record(catalog.SecretDeleted, by, catalog.Detail{Permanent: permanent})
		if permanent {
			d.leavePath()
		}
		return nil
	})
	if err == nil {
		d.hint(ctx)
	}
	return err
}

// Restore undoes a delete that was not permanent.
func (e *Engine) Restore(ctx context.Context, by catalog.Actor, path secret.Path) (Description, error) {
	load := func() (*draft, error) { return e.draftEvenIfDeleted(ctx, by.Tenant, path) }
	d, err := e.edit(ctx, load, func(d *draft) error {
		switch {
		case !d.s.Deleted():
			return fault.Conflict.Errorf("the secret %q is not deleted", path)
		case d.pastRecovery():
			return fault.NotFound.Errorf("the secret %q was deleted more than 7 days ago", path)
		}
		d.s.DeletedAt = time.Time{}
		if d.policy.ID != "" {
			d.change.Require(d.policy) // its edits pass over deleted secrets
		}
		d.record(catalog.SecretRestored, by, catalog.Detail{})
		return nil
	})
	if err != nil {
		return Description{}, err
	}
	d.hint(ctx)
	return d.describe(e.now()), nil
}

func (e *Engine) draftEvenIfDeleted(ctx context.Context, tenant string, path secret.Path) (*draft, error) {
	s, err := e.Catalog.Secret(ctx, tenant, path)
	if err != nil {
		return nil, err
	}
	return e.draftOf(ctx, s)
}

// holdsOnlyCopy reports whether a rotation may have killed the credential that
// the stores have, so that erasing the secret would lose the one that works.
func (p plan) holdsOnlyCopy() bool {
	return p.strategy().Overlap == strategy.InPlace && (p.s.CatchUp != nil || p.s.Pending != nil && p.s.Pending.Sent)
}

func (d *draft) pastRecovery() bool {
	return !d.s.DeletedAt.Add(recoverableFor).After(d.engine.now())
}

func (r *run) bury(ctx context.Context) error {
	r.leavePath()
	return r.save(ctx)
}

// leavePath moves the secret off its path, to finish its work under its id.
func (d *draft) leavePath() {
	s := d.s
	s.Revocations = slices.DeleteFunc(s.Revocations, func(owed *catalog.Revocation) bool {
		// No next rotation will release the first kind, and no catch-up the second.
		return owed.Held || owed.InStore && s.CatchUp != nil
	})
	s.Buried, s.CatchUp = true, nil
}

// purge erases a buried secret's values, a page at a time, and then the secret.
func (r *run) purge(ctx context.Context) error {
	if err := r.save(ctx); err != nil { // so that the listing has all that the draft added
		return err
	}
	page, err := r.Catalog.Remains(ctx, r.s, catalog.Listing[catalog.Version]{Limit: 50})
	if err != nil {
		return err
	}
	for _, v := range page.Items {
		r.change.Delete(v)
	}
	if r.purged = page.Next == ""; r.purged {
		r.record(catalog.SecretPurged, scheduler(), catalog.Detail{})
	}
	return nil
}
