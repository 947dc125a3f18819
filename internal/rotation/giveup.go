package rotation

import (
	"context"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
)

// Cancelled begins the error of a rotation that a person has given up.
const Cancelled = "cancelled"

const (
	// maxSetAside bounds the cancelled candidates that a strategy is told of.
	maxSetAside = 10
	// RecoverableFor is how long a deleted secret can be restored.
	RecoverableFor = 7 * 24 * time.Hour
)

// cancel gives the pending rotation up, and moves on to the next due time. A
// candidate that has overwritten the current password becomes current instead, as
// there is nothing to go back to.
func (r *run) cancel(ctx context.Context) error {
	p := r.Secret.Pending
	if r.currentInDoubt() && p.Reached(catalog.Sent) {
		a, err := r.newAttempt(ctx)
		if err == nil && a.killedCurrent() {
			err = a.tryCandidate(ctx)
			tookIt := p.Reached(catalog.Applied) && p.Origin != catalog.Supplied
			if err == nil || tookIt && callFailed(err) && !fault.Is(err, fault.Refused) {
				return a.commit(ctx)
			}
		}
		if err != nil && !callFailed(err) {
			return err
		}
	}
	if due := r.NextRotation(r.now()); !due.IsZero() && !due.After(r.now()) && !r.Strategy().Manual {
		r.Secret.SkippedAt = r.now()
	}
	return r.giveUp(ctx, *p.CancelledBy, Cancelled)
}

// giveUp is the one way to close a rotation without a new version. The secret
// must not be leased to another run.
func (d *Draft) giveUp(ctx context.Context, by catalog.Actor, why string) error {
	s, p := d.Secret, d.Secret.Pending
	if p.Error != "" {
		why += ", after this error: " + p.Error
	}
	if d.currentInDoubt() && s.Version > 0 && s.Restored == nil {
		if err := d.watchForLateWrites(ctx); err != nil {
			return err
		}
		s.Recheck.At, s.Recheck.CurrentInDoubt = d.now(), true
	}
	c := s.Credential(p.CredentialID)
	if p.Reached(catalog.Published) && s.Version > 0 && s.Restored == nil {
		d.FallBehind(s.Stores, d.neededBy(c)...)
	}
	if p.Reached(catalog.Sent) {
		d.keepCandidate(c)
	} else {
		d.unlink()
	}
	if c != nil && p.Reached(catalog.Sent) {
		d.releaseCandidate(c)
	}
	d.Record(catalog.RotationCancelled, by, catalog.Detail{RotationID: p.Rotation.ID, Error: why})
	d.finish(catalog.StatusFailed, why)
	return nil
}

// keepCandidate stores a candidate that the outside may hold, so that it can be
// read until it is revoked. c is its credential, or nil.
func (d *Draft) keepCandidate(c *secret.Credential) {
	s, p := d.Secret, d.Secret.Pending
	switch {
	case p.Rotation.Trigger == catalog.ByRollback, c != nil && c.LastVersion() > 0:
		return // a version has it, and a copy would outlast that version's grace
	case c != nil && c.SetAsideBy != "":
		s.LastSetAside = c.SetAsideBy
		return
	case c != nil:
		c.SetAsideBy = p.Rotation.ID
	}
	s.LastSetAside = p.Rotation.ID
	kept := d.newSetAside(p.Rotation.ID)
	kept.Value, kept.Derived = p.Candidate, p.Derived
}

func (d *Draft) newSetAside(name string) *catalog.Version {
	s := d.Secret
	d.setAside[name] = &catalog.Version{Meta: catalog.Meta{Tenant: s.Tenant}, Ref: s.Ref(), Number: s.Version + 1, SetAsideBy: name, CreatedAt: d.now()}
	d.Change.Put(d.setAside[name])
	return d.setAside[name]
}

// releaseCandidate retires the credential of a rotation that is being given up,
// unless something may still rely on it. Then it stays staged until the next version.
func (d *Draft) releaseCandidate(c *secret.Credential) {
	s, p := d.Secret, d.Secret.Pending
	storesKeepIt := p.Reached(catalog.Published) && s.Purged
	if storesKeepIt && c.State == secret.Retiring {
		d.end(c, secret.Abandoned, "a store kept it when the secret was deleted")
	}
	if c.State != secret.Staged {
		return
	}
	c.NotOurs = c.NotOurs || storesKeepIt || s.Restored != nil
	switch {
	case c.LastVersion() > 0: // it was abandoned before a caller brought it back
		d.end(c, secret.Abandoned, d.WhyNotRevocable(c))
	case (s.Version > 0 || c.Digest == "") && !d.MayReplaceCurrent(c) && d.WhyNotRevocable(c) == "":
		d.retire(c, d.now())
	}
	if kept := s.In(secret.Staged); len(kept) > maxSetAside {
		d.end(kept[0], secret.Abandoned, "ten later rotations were cancelled too")
	}
}

// MayReplaceCurrent reports whether a candidate may have overwritten the password in use.
func (p Plan) MayReplaceCurrent(c *secret.Credential) bool {
	live, issuer := p.Secret.Live(), p.Secret.IssuerOf(c)
	return issuer != nil && issuer.Overlap == strategy.InPlace || live != nil && c.SharesHandle(live)
}

// Purge moves a deleted secret off its path, to finish its revocations under its id.
func (d *Draft) Purge() {
	s := d.Secret
	if s.CatchUp != nil { // nothing will write to those stores again
		for _, id := range s.CatchUp.Serving {
			if c := s.Credential(id); c != nil && c.State == secret.Retiring {
				d.end(c, secret.Abandoned, "a store kept it when the secret was deleted")
			}
		}
	}
	s.Purged, s.CatchUp, s.Recheck = true, nil, nil
}

func (r *run) purge(ctx context.Context) error {
	r.Purge()
	return r.save(ctx)
}

// erase deletes a purged secret's values, a page at a time, and then the secret.
func (r *run) erase(ctx context.Context) error {
	if left := r.Secret.In(secret.Staged, secret.Retiring); len(left) > 0 {
		for _, c := range left {
			r.end(c, secret.Abandoned, "it was still in use when the secret was deleted")
		}
		return nil
	}
	if err := r.save(ctx); err != nil { // so that the listing has all that the draft added
		return err
	}
	page, err := r.engine.Catalog.VersionsAndCandidates(ctx, r.Secret, catalog.Listing[catalog.Version]{Limit: 50})
	if err != nil {
		return err
	}
	for _, v := range page.Items {
		r.Change.Delete(v)
	}
	if r.erased = page.Next == ""; r.erased {
		r.Record(catalog.SecretPurged, scheduler(), catalog.Detail{})
	}
	return nil
}
