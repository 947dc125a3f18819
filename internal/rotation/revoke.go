package rotation

import (
	"context"
	"fmt"
	"slices"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
)

// maxRetiring bounds the old credentials that one secret keeps alive at its target.
// At the bound, a new rotation waits for a revocation.
const maxRetiring = 100

// maxUnrevoked bounds the reminders on one secret. Its list of credentials has the older ones.
const maxUnrevoked = 10

const reasonShared = "another secret uses the same key, and is left to revoke it"

// retire starts the end of a credential that the pending rotation has replaced or given up.
func (d *Draft) retire(c *secret.Credential, graceEnds time.Time) {
	wasLive := c.State == secret.Live
	d.extendGrace(c, graceEnds)
	c.Revocation = secret.Revocation{RotationID: d.Secret.Pending.Rotation.ID, CallID: d.engine.NewCallID(), Sent: c.Revocation.Sent}
	if why := d.WhyNotRevocable(c); why != "" {
		d.end(c, secret.Abandoned, why)
		return
	}
	c.State, c.UntilNextRotation = secret.Retiring, wasLive && d.Secret.IssuerOf(c).KeepsPrevious
}

// WhyNotRevocable says why Keyturn cannot end a live or staged credential, or returns "".
func (d *Draft) WhyNotRevocable(c *secret.Credential) string {
	switch issuer := d.Secret.IssuerOf(c); {
	case issuer == nil || issuer.Type != d.Strategy().Type:
		return "the secret no longer has the strategy that issued it"
	case c.Digest == "" && c.LastVersion() == 0 && c.Handle == nil:
		return "the target never answered the request that may have made it"
	case c.Handle == nil && issuer.HidesPrevious:
		return catalog.ReasonLeftToAdapter
	case c.Handle == nil:
		return "it has no handle"
	case c.Unconfirmed:
		return "no admin has confirmed its handle"
	case c.NotOurs:
		return "its rotation was cancelled, and somebody else may rely on it"
	case issuer.Overlap == strategy.InPlace:
		return "it is the one password of a user that the secret no longer rotates"
	}
	return ""
}

// stopKeeping ends what revoke_previous: false has added to a credential's grace.
func (d *Draft) stopKeeping(c *secret.Credential) {
	if c.UntilNextRotation {
		c.UntilNextRotation, c.GraceEnds = false, latest(c.GraceEnds, d.now())
	}
}

// revokeWhenDue runs a due revocation unless consumers hold it back, and schedules a retry if it fails.
func (r *run) revokeWhenDue(ctx context.Context, c *secret.Credential) error {
	r.findLateWrites(ctx)
	if err := r.lookAtCredential(ctx, c); err != nil {
		return err
	}
	err := r.revoke(ctx, c)
	if !callFailed(err) {
		return err
	}
	if owed := &c.Revocation; r.countFailure(ctx, &owed.Retries, err, r.Policy.MaxAttempts) {
		r.Record(catalog.RotationFailed, scheduler(), catalog.Detail{
			RotationID: owed.RotationID, Version: c.LastVersion(), CredentialID: c.ID, Revocation: true,
			Error: owed.Error, Attempts: owed.Failures, Final: owed.GaveUp,
		})
	}
	return nil
}

// revoke has the target that issued a credential end it, if nothing uses it. It
// makes the only call of [strategy.Target.Revoke].
func (r *run) revoke(ctx context.Context, c *secret.Credential) error {
	if at, usedBy := r.RevokeAt(c); usedBy != "" || at.After(r.now()) {
		return nil
	}
	if shared, err := r.usedByAnother(ctx, c); err != nil {
		return err
	} else if shared {
		r.end(c, secret.Abandoned, reasonShared)
		return nil
	}
	what, owed := fmt.Sprintf("revoke version %d", c.LastVersion()), &c.Revocation
	if c.LastVersion() == 0 {
		what = "revoke the candidate of " + c.SetAsideBy
	}
	if r.Secret.IssuerOf(c) == nil {
		return callError{fault.Refused.Errorf("%s: the strategy that issued it is gone; cancel the revocation", what)}
	}
	issuer, err := r.open(ctx, r.Secret.IssuerOf(c), owed.CallID, scheduler())
	if err != nil {
		return err
	}
	handle, err := r.Handle(ctx, c)
	if err != nil {
		return err
	}
	sentBefore := owed.Sent
	owed.Sent = true
	err = r.write(ctx, what, func(ctx context.Context) error { return issuer.target.Revoke(ctx, issuer.request, handle) })
	if changedNothing(err) {
		owed.Sent = sentBefore
	}
	if err != nil {
		return err
	}
	for _, other := range r.Secret.In(secret.Retiring) {
		if other == c || other.SharesHandle(c) && other.Issuer == c.Issuer {
			r.end(other, secret.Revoked, "")
			other.Revocation.Retries = secret.Retries{}
		}
	}
	return nil
}

// endOverwritten ends a credential whose handle has passed to the next one.
func (a *attempt) endOverwritten(c, next *secret.Credential) {
	if c.Target == next.Target && a.traits.Overlap != strategy.Unlimited {
		a.end(c, secret.Revoked, "the next credential overwrote it")
	} else {
		a.end(c, secret.Abandoned, "the next credential has the same handle, so revoking one could end both")
	}
}

// Abandon gives up a credential's revocation, at a person's word.
func (d *Draft) Abandon(c *secret.Credential, by catalog.Actor) {
	d.end(c, secret.Abandoned, "its revocation failed, and was cancelled")
	d.Record(catalog.RevocationCancelled, by, catalog.Detail{RotationID: c.Revocation.RotationID, Version: c.LastVersion(), CredentialID: c.ID})
}

// end puts a credential in a final state. The next save moves it off the secret.
func (d *Draft) end(c *secret.Credential, state secret.CredentialState, reason string) {
	c.State, c.Reason, c.EndedAt, c.UntilNextRotation = state, reason, d.now(), false
}

// archiveEnded moves ended credentials to their last versions, as far as one commit has room.
func (d *Draft) archiveEnded(ctx context.Context) error {
	for _, c := range d.Secret.In(secret.Revoked, secret.Abandoned) {
		if d.Change.Len() > 2*maxUnsaved {
			break
		}
		if err := d.archive(ctx, c); err != nil {
			return err
		}
		d.remove(c)
		d.remindOf(c)
	}
	return nil
}

// remindOf keeps an ended credential in a person's sight if nobody is going to revoke it.
func (d *Draft) remindOf(c *secret.Credential) {
	s := d.Secret
	if c.State == secret.Abandoned && c.Target != "" && c.Reason != catalog.ReasonLeftToAdapter && c.Reason != reasonShared {
		s.Unrevoked = append(s.Unrevoked[max(len(s.Unrevoked)-maxUnrevoked+1, 0):], catalog.Unrevoked{CredentialID: c.ID, Version: c.LastVersion(), Reason: c.Reason})
	}
}

func (d *Draft) archive(ctx context.Context, c *secret.Credential) error {
	v, err := d.holder(ctx, c)
	if err != nil {
		return err
	}
	if v == nil { // it has no value: the request for it was never answered
		v = d.newSetAside(d.engine.Catalog.NewID("rot"))
	}
	v.Ended, v.AwaitsRevocation, v.StillUsed = c, false, false
	v.Hold, c.Revocation.Hold = c.Revocation.Hold, secret.Hold{}
	d.Change.Put(v)
	switch revoked := c.State == secret.Revoked; {
	case v.SetAsideBy != "" && revoked:
		v.Value = nil
		d.Record(catalog.SecretRevoked, scheduler(), endOf(v))
	case v.SetAsideBy != "":
		d.Record(catalog.CredentialAbandoned, scheduler(), endOf(v))
	case revoked || !d.UsableUntil(v).After(d.now()):
		if c.Reason != "" { // it has ended with no look
			names, err := d.reporters(ctx, c.Versions...)
			if err != nil {
				return err
			}
			v.Hold.By = secret.ShortList(names)
		}
		d.expire(v)
	}
	if c.State == secret.Revoked && len(c.Versions) > 1 && c.GraceEnds.After(d.now()) { // its earlier versions are dead too
		d.Secret.GraceLimits = append(d.Secret.GraceLimits, catalog.GraceLimit{Through: c.LastVersion(), At: d.now()})
	}
	return nil
}

func (d *Draft) remove(c *secret.Credential) {
	d.Secret.Credentials = slices.DeleteFunc(d.Secret.Credentials, func(other *secret.Credential) bool { return other == c })
}

// endOf says what became of a version's credential, and whether a target ended it.
func endOf(v *catalog.Version) catalog.Detail {
	detail := catalog.Detail{Version: v.Number, AtTarget: new(false), StillHeldBy: v.Hold.By}
	if v.SetAsideBy != "" {
		detail.Version, detail.Candidate = 0, true
	}
	if c := v.Ended; c != nil && c.Target != "" {
		detail.RotationID, detail.AtTarget = c.Revocation.RotationID, new(c.State == secret.Revoked)
		detail.CredentialID, detail.CredentialState, detail.Reason = c.ID, c.State, c.Reason
	}
	return detail
}
