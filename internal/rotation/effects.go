package rotation

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"keyturn/internal/catalog"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
)

// DryRun is [Engine.Edit] up to its commit, and returns the codes of the change's effects.
// It writes nothing, except an audit event if the change has called a target.
func (e *Engine) DryRun(ctx context.Context, by catalog.Actor, load Load, change func(*Draft) error) (effects []string, err error) {
	var tried *Draft
	asked := false
	err = untilReady(ctx, func() (err error) {
		if tried, err = e.draftToEdit(ctx, load); err != nil {
			return err
		}
		effects, err = tried.EffectsOf(ctx, change)
		if asked = asked || tried.askedTarget; err != nil {
			return err
		}
		return tried.complete(ctx)
	}, func() error { return nil })
	if asked && tried != nil {
		detail := catalog.Detail{Subject: tried.Strategy().Target, DryRun: true}
		if err != nil {
			detail.Error = fmt.Sprintf("%.1000s", err)
		}
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), SaveTimeout)
		defer cancel()
		if unrecorded := e.Catalog.Record(ctx, tried.Event(catalog.StrategyChecked, by, detail)); unrecorded != nil {
			return nil, unrecorded
		}
	}
	return effects, err
}

// EffectsOf applies a change to a draft that is not to be saved. A risk of the next rotation
// is an effect if the change brings it about, or makes that rotation due.
func (d *Draft) EffectsOf(ctx context.Context, change func(*Draft) error) ([]string, error) {
	was, wasDue, had := *d.Secret, d.dueNow(), d.risks()
	slotTaken, held := d.slotFreeAt().After(d.now()), len(d.HeldBy()) > 0
	if err := change(d); err != nil {
		return nil, err
	}
	s, effects := d.Secret, d.risks()
	begun := s.Latest != was.Latest
	given := begun && (d.bringsSupplied() || s.Version > was.Version && !s.RotatedAt.Equal(was.RotatedAt))
	effects[secret.RotatesNow] = d.dueNow() && (!wasDue || begun)
	if given { // the value that it replaces may be the one that stays alive
		effects[secret.CannotRevoke] = effects[secret.CannotRevoke] || had[secret.CannotRevoke]
		had[secret.CannotRevoke], had[secret.ReplacesSuppliedValue] = false, false
	}
	if effects[secret.ReplacesSuppliedValue] && !given && (effects[secret.RotatesNow] || !had[secret.ReplacesSuppliedValue]) {
		generated, err := d.currentWasGenerated(ctx)
		if err != nil {
			return nil, err
		}
		effects[secret.ReplacesSuppliedValue] = !generated
	}
	rotates := effects[secret.RotatesNow]
	maps.DeleteFunc(effects, func(code string, holds bool) bool { return !holds || had[code] && !rotates })
	if p := s.Pending; p != nil && !effects[secret.NoOverlap] && (p.Force && slotTaken || p.Grace != nil && held) {
		effects[secret.EndsOlder] = true
	}
	return slices.Collect(maps.Keys(effects)), nil
}

// dueNow reports whether a rotation that makes its own value is under way, or is due.
func (d *Draft) dueNow() bool {
	if p := d.Secret.Pending; p != nil && (p.Origin != catalog.Supplied || p.RotatedAt.IsZero()) {
		return p.Origin != catalog.Supplied && !p.GaveUp && !d.attemptAt().After(d.now())
	}
	next := *d.Secret
	if p := next.Pending; p != nil { // a value with a past date may be due as soon as it is current
		next.Version, next.RotatedAt = next.Version+1, p.RotatedAt
	}
	due := Plan{&next, d.Policy}.NextRotation(d.now())
	return !due.IsZero() && !due.After(d.now()) && (next.Version > 0 || !d.Strategy().Manual)
}

func (p Plan) bringsSupplied() bool {
	r := p.Secret.Pending
	return r != nil && r.Origin == catalog.Supplied && !r.OnlyDerived
}

// risks says which effects the next rotation would have. It takes any value for a supplied one.
func (d *Draft) risks() map[string]bool {
	s, st := d.Secret, d.Strategy()
	hasValue, current := s.Version > 0 || d.bringsSupplied(), s.Live()
	if d.bringsSupplied() {
		current = s.Credential(s.Pending.CredentialID)
	}
	noGrace := !d.graceFrom(d.now()).After(d.now()) && (!st.KeepsPrevious || s.Pending != nil && s.Pending.Grace != nil)
	return map[string]bool{
		// Only a database has users whose one password is set.
		secret.OverwritesPassword:    !hasValue && len(st.Accounts) > 0 && st.Overlap != strategy.Unlimited && !st.OwnIdentity,
		secret.ReplacesSuppliedValue: hasValue && st.Type == "generate",
		secret.NoOverlap:             st.Overlap == strategy.InPlace || hasValue && noGrace,
		secret.CannotRevoke:          current != nil && current.Target != "" && d.outlivesRotation(*current),
	}
}

// outlivesRotation reports whether a credential would be abandoned once it is current and replaced.
func (d *Draft) outlivesRotation(c secret.Credential) bool {
	if st := d.Strategy(); st.Overlap == strategy.InPlace && d.Secret.IssuerOf(&c) == st {
		return false // it is overwritten
	}
	c.NotOurs = false
	why := d.WhyNotRevocable(&c)
	return why != "" && why != catalog.ReasonLeftToAdapter
}

// currentWasGenerated goes by the history. A value older than that counts as a person's.
func (d *Draft) currentWasGenerated(ctx context.Context) (generated bool, err error) {
	version := d.Secret.Version
	find := func(r *catalog.Rotation) (bool, error) {
		switch {
		case r.NewVersion != version:
		case r.Trigger == catalog.ByRollback:
			version -= 2
		case r.OnlyDerived:
			version--
		default:
			given := r.Supplied || r.Trigger == catalog.ByPut || r.Trigger == catalog.ByAdoption
			generated = r.Strategy == "generate" && !given
			return false, catalog.ErrEnough
		}
		return false, nil
	}
	_, err = d.engine.Catalog.Rotations(ctx, d.Secret.Tenant, d.Secret.Path, catalog.Listing[catalog.Rotation]{Limit: 5, Keep: find})
	return generated, err
}
