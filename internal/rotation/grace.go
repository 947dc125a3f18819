package rotation

import (
	"cmp"
	"context"
	"errors"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
)

// startGrace starts the grace of the version that is being replaced. Its credential
// is old, and the new version's is next. Either may be nil.
func (a *attempt) startGrace(ctx context.Context, old, next *secret.Credential, ends time.Time) error {
	if a.Secret.Version == 0 {
		return nil
	}
	v, err := a.Version(ctx, a.Secret.Version)
	if err != nil {
		return err
	}
	a.Secret.GraceUntil = latest(a.Secret.GraceUntil, ends)
	v.GraceEnds, v.LatestGrace = ends, a.Secret.GraceUntil
	v.StillUsed = a.request.Current.Value.Equal(a.candidate.Value)
	if old != nil {
		a.extendGrace(old, ends)
		v.CredentialID = old.ID // a value from before the strategy had none
		v.StillUsed = old == next || old.UntilNextRotation
		v.AwaitsRevocation = !v.StillUsed && old.State == secret.Retiring
	}
	a.Change.Put(v)
	return nil
}

// extendGrace keeps a credential working until a time, with all that it needs.
func (d *Draft) extendGrace(c *secret.Credential, until time.Time) {
	for _, id := range d.neededBy(c) {
		needed := d.Secret.Credential(id)
		needed.GraceEnds = latest(needed.GraceEnds, until)
	}
}

// neededBy returns the ids of the credentials that c needs, its own among them. c may be nil.
func (d *Draft) neededBy(c *secret.Credential) (ids []string) {
	for _, other := range d.Secret.Credentials {
		if c != nil && c.Needs(other) {
			ids = append(ids, other.ID)
		}
	}
	return ids
}

var errSlotBusy = errors.New("the other slot is still in its grace period")

// freeSlot ends the older credentials at a target that has room for only two.
// Their grace is over by now, unless the caller has forced the rotation.
func (a *attempt) freeSlot(ctx context.Context) error {
	s := a.Secret
	if err := a.checkStores(ctx, a.candidate.Value); err != nil {
		return err
	}
	a.findLateWrites(ctx)
	if s.CatchUp != nil { // a store may be serving the credential in that slot
		if err := a.writeBehind(ctx); err != nil {
			return err
		}
	}
	if err := a.lookAtAbandoned(ctx); err != nil {
		return err
	}
	if a.slotFreeAt().After(a.now()) && !a.pending.Force {
		return errSlotBusy
	}
	a.limitGrace(s.Version-1, a.now())
	for _, c := range s.In(secret.Retiring) {
		if s.IssuerOf(c) != s.Strategy {
			continue
		}
		if held, err := a.heldInTheWay(ctx, c); err != nil || held {
			return cmp.Or(err, errSlotBusy)
		}
		if err := a.revoke(ctx, c); err != nil {
			return err
		}
	}
	return nil
}

// waitForUser holds back a candidate that would overwrite a password in its grace
// period, or one that consumers hold. That is met after a secret has gone from two users
// to one, or to an address that may be the same server.
func (a *attempt) waitForUser(ctx context.Context) error {
	if a.traits.Overlap == strategy.Unlimited || a.pending.Force {
		return nil
	}
	handle, err := a.digest(ctx, a.candidate.Handle)
	for _, c := range a.Secret.In(secret.Retiring) {
		if c.HandleDigest != handle || handle == "" {
			continue
		}
		if held, err := a.heldInTheWay(ctx, c); err != nil || held || c.GraceEnds.After(a.now()) {
			a.pending.RetryAt = latest(c.GraceEnds, c.Revocation.Hold.LookAt)
			return cmp.Or(err, errSlotBusy)
		}
	}
	return err
}

// limitGrace ends the grace of all credentials, and of the versions up to through, no later than at.
func (d *Draft) limitGrace(through int, at time.Time) {
	s := d.Secret
	for _, c := range s.Credentials {
		c.GraceEnds = earliest(c.GraceEnds, at)
	}
	if s.GraceUntil.After(at) && through > 0 {
		s.GraceLimits = append(s.GraceLimits, catalog.GraceLimit{Through: through, At: at})
	}
	s.GraceUntil = earliest(s.GraceUntil, at)
	d.limitWritten(at)
}

// spreadGraceLimit copies the oldest limit to a few more versions, so that their timers follow it.
func (r *run) spreadGraceLimit(ctx context.Context) error {
	const step = 20 // of up to 90 KB each, in one commit
	limit := &r.Secret.GraceLimits[0]
	for range step {
		v, err := r.Version(ctx, limit.Through)
		if err != nil {
			return err
		}
		if v.GraceEnds.After(limit.At) {
			v.GraceEnds = limit.At
			r.Change.Put(v)
		}
		if limit.Through--; limit.Through == 0 || !v.LatestGrace.After(limit.At) {
			r.Secret.GraceLimits = r.Secret.GraceLimits[1:]
			break
		}
	}
	return r.save(ctx)
}

// Expire is a version's own timer, for one that awaits no revocation. It needs no
// lease, as it calls nothing. Only a hold changes the secret.
func (e *Engine) Expire(ctx context.Context, v *catalog.Version) error {
	due := func(v *catalog.Version) bool { return !v.WakeAt().IsZero() && !v.WakeAt().After(e.Now()) }
	if !due(v) {
		return nil
	}
	s, err := e.Catalog.SecretByRef(ctx, v.Tenant, v.Ref)
	if fault.Is(err, fault.NotFound) {
		return e.Catalog.Forget(ctx, v)
	} else if err != nil {
		return err
	}
	policy, err := e.PolicyOrDefault(ctx, s.Tenant, s.PolicyID)
	if err != nil {
		return err
	}
	if d := e.View(Plan{s, policy}); d.waitFor(v.Number) == 0 && s.HeldVersions[v.Number] == nil {
		if err := d.lookAtVersion(ctx, v); err != nil {
			return err
		}
		return catalog.UnlessOvertaken(d.Change.Commit(ctx))
	}
	_, err = e.EditAndQueue(ctx, e.ByRef(v.Tenant, v.Ref), func(d *Draft) error {
		v, err := d.Version(ctx, v.Number)
		if err != nil || !due(v) {
			return err
		}
		return d.lookAtVersion(ctx, v)
	})
	return err
}

// expire ends a version's grace, and says what has become of its credential. It
// erases the value, unless the policy goes on serving it as stale. The last copy of a
// credential that is yet to be revoked stays too, so that an error which quotes it can be redacted.
func (d *Draft) expire(v *catalog.Version) {
	if v.StillUsed {
		d.Record(catalog.VersionExpired, scheduler(), catalog.Detail{Version: v.Number})
	} else {
		d.Record(catalog.SecretRevoked, scheduler(), endOf(v))
	}
	if v.Hold.Announced || v.GraceEnds.After(d.now()) {
		v.GraceEnds = d.now()
	}
	v.Expired, v.Hold.LookAt = true, time.Time{}
	delete(d.Secret.HeldVersions, v.Number)
	c := d.Secret.Credential(v.CredentialID)
	if quotable := c != nil && !c.Ended() && c.LastVersion() == v.Number; !quotable && !d.Policy.FlagStale {
		v.Value = nil
	}
	d.Change.Put(v)
}
