package rotation

import (
	"context"
	"slices"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
)

// When a grace period ends, Keyturn looks for consumers that still hold the old value,
// and waits for them if the policy says so. The hold is on the credential that is to
// be revoked. A version with none is held by its own timer.

// maxHeldVersions bounds the versions with no credential that a description names consumers for.
const maxHeldVersions = 20

// waitFor returns how long past its grace a version may be kept for its consumers.
func (p Plan) waitFor(version int) time.Duration {
	if version <= p.Secret.NoWaitThrough {
		return 0
	}
	return p.Policy.WaitForConsumers.Std()
}

// UsableUntil returns when a version stops being served, or zero for the current one.
// Under a policy that waits, it is served until a look has found no consumer: otherwise
// it would be refused between the end of its grace and the start of its hold.
func (p Plan) UsableUntil(v *catalog.Version) time.Time {
	ends, c := p.GraceEnd(v), p.Secret.Credential(v.CredentialID)
	switch {
	case ends.IsZero(), v.Expired, v.StillUsed:
		return ends
	case !v.AwaitsRevocation && p.Strategy().Overlap == strategy.InPlace: // it has been overwritten
		return ends
	case c == nil || !v.AwaitsRevocation:
	case c.Revocation.Sent:
		return ends
	case c.Revocation.Hold.InForce():
		ends = c.GraceEnds
	case c.Revocation.Error != "":
		return ends
	}
	return ends.Add(p.waitFor(v.Number))
}

// HeldBy names the consumers for which an old value is being kept.
func (p Plan) HeldBy() (names []string) {
	for _, c := range p.Secret.In(secret.Retiring) {
		if c.Revocation.Hold.InForce() && p.waitFor(c.LastVersion()) > 0 {
			names = append(names, c.Revocation.Hold.By...)
		}
	}
	for version, by := range p.Secret.HeldVersions {
		if p.waitFor(version) > 0 {
			names = append(names, by...)
		}
	}
	return secret.ShortList(names)
}

// slotHold returns the consumers that keep a target with two slots from making the next credential, and the limit of that.
func (p Plan) slotHold() (by []string, until time.Time) {
	s, wait := p.Secret, p.Policy.WaitForConsumers.Std()
	for _, c := range s.In(secret.Retiring) {
		if c.Revocation.Hold.InForce() && s.IssuerOf(c) == s.Strategy {
			return c.Revocation.Hold.By, c.KeptUntil(wait)
		}
	}
	for version, names := range s.HeldVersions { // its credential was abandoned, and may be in that slot
		if p.waitFor(version) > 0 {
			by, until = append(by, names...), s.GraceUntil.Add(wait)
		}
	}
	return secret.ShortList(by), until
}

// lookAtAbandoned looks for the consumers of the previous version, if its own timer is due to and has yet to run.
func (a *attempt) lookAtAbandoned(ctx context.Context) error {
	previous := a.Secret.Version - 1
	if previous < 1 || a.waitFor(previous) == 0 || a.Secret.GraceUntil.After(a.now()) {
		return nil
	}
	v, err := a.Version(ctx, previous)
	if err != nil || v.Expired || v.Hold.InForce() || v.Ended == nil || v.Ended.State != secret.Abandoned {
		return err
	}
	return a.lookAtVersion(ctx, v)
}

// lookAtCredential finds out who holds a credential that is about to end, and starts, keeps or ends its hold.
func (r *run) lookAtCredential(ctx context.Context, c *secret.Credential) error {
	var versions []int
	for _, user := range r.Secret.In(secret.Retiring) {
		if user.Needs(c) {
			versions = append(versions, user.Versions...)
		}
	}
	if len(versions) == 0 || c.GraceEnds.After(r.now()) {
		c.Revocation.Hold.LookAt = time.Time{}
		return nil
	}
	version, wait := slices.Max(versions), r.waitFor(slices.Max(versions))
	uses, answered, err := r.UsesAtTarget(ctx, c)
	if ctx.Err() != nil {
		return errOutOfTime
	} else if err != nil {
		return err
	}
	names, err := r.reporters(ctx, versions...) // last, so that they are as fresh as can be
	for i := 0; i < len(uses) && (answered || wait > 0); i++ {
		names = append(names, uses[i].Name)
	}
	if err == nil {
		r.hold(&c.Revocation.Hold, version, names, c.GraceEnds.Add(wait))
	}
	return err
}

// lookAtVersion does the same for a version that awaits no revocation, and expires it unless it is held.
func (d *Draft) lookAtVersion(ctx context.Context, v *catalog.Version) (err error) {
	var names []string
	if !v.StillUsed {
		if names, err = d.reporters(ctx, v.Number); err != nil {
			return err
		}
	}
	if d.hold(&v.Hold, v.Number, names, d.UsableUntil(v)); !v.Hold.InForce() {
		d.expire(v)
		return nil
	}
	d.Change.Put(v)
	s := d.Secret
	if s.HeldVersions == nil {
		s.HeldVersions = map[int][]string{}
	}
	if s.HeldVersions[v.Number] != nil || len(s.HeldVersions) < maxHeldVersions {
		s.HeldVersions[v.Number] = v.Hold.By
	}
	return nil
}

// hold records what a look has found. The hold is in force while someone has the version, until the limit.
func (d *Draft) hold(h *secret.Hold, version int, names []string, limit time.Time) {
	h.By, h.LookAt = secret.ShortList(names), time.Time{}
	if len(names) == 0 || !limit.After(d.now()) {
		return
	}
	h.LookAt = earliest(d.now().Add(secret.LookEvery(d.waitFor(version))), limit)
	if !h.Announced {
		h.Announced = true
		d.Record(catalog.RevocationHeld, scheduler(), catalog.Detail{Version: version, HeldBy: h.By, Until: limit})
	}
}

// waitsForNobody reports whether the rotation ends the hold on a credential that is in its way.
func waitsForNobody(p *catalog.Pending) bool { return p != nil && (p.Force || p.Grace != nil) }

// heldInTheWay reports whether consumers hold a credential whose place the rotation needs.
func (a *attempt) heldInTheWay(ctx context.Context, c *secret.Credential) (bool, error) {
	a.stopKeeping(c)
	err := a.lookAtCredential(ctx, c)
	if waitsForNobody(a.pending) {
		c.Revocation.Hold.LookAt = time.Time{}
	}
	return c.Revocation.Hold.InForce(), err
}

// LookAgain brings the next look of each hold forward to now.
func (d *Draft) LookAgain(ctx context.Context) error {
	for _, c := range d.Secret.In(secret.Retiring) {
		if hold := &c.Revocation.Hold; hold.InForce() {
			hold.LookAt = d.now()
		}
	}
	for number := range d.Secret.HeldVersions {
		v, err := d.Version(ctx, number)
		if err != nil {
			return err
		}
		v.Hold.LookAt = d.now()
		d.Change.Put(v)
	}
	return nil
}
