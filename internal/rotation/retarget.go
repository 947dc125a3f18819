package rotation

import (
	"context"
	"errors"
	"maps"
	"slices"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
)

// SetStrategy replaces the secret's strategy, or clears it if next is nil. A credential
// stays with the strategy that issued it, unless the new one is known to reach it.
func (d *Draft) SetStrategy(ctx context.Context, by catalog.Actor, next *catalog.Strategy) error {
	s, old := d.Secret, d.Secret.Strategy
	if err := d.noteAddress(ctx); err != nil {
		return err
	}
	if old.Identity() == next.Identity() {
		s.Strategy = next
		return nil
	}
	if d.leased() {
		return errCallInProgress()
	}
	if err := d.settlePending(ctx, by, next); err != nil {
		return err
	}
	if err := d.checkRepairable(ctx, by, next); err != nil {
		return err
	}
	s.Former = slices.DeleteFunc(s.Former, func(former *catalog.Strategy) bool { return former.Identity() == next.Identity() })
	if s.Strategy = next; old != nil && old.Target != "" {
		s.Former = append(s.Former, old)
	}
	if d.Strategy().Target == "" {
		return nil
	}
	if p := s.Pending; p != nil && p.Reached(catalog.Staged) {
		c := d.newCredential()
		p.CredentialID, s.Credentials = c.ID, append(s.Credentials, c)
	}
	return d.adoptCredentials(ctx, by)
}

// noteAddress remembers in which keys the current value agrees with a strategy that is about to be edited.
func (d *Draft) noteAddress(ctx context.Context) error {
	st, err := d.instantiate(ctx, d.Strategy())
	if callFailed(err) {
		return nil // the edit may be what mends these settings
	}
	addresser, ok := st.impl.(strategy.Addresser)
	if !ok {
		return err
	}
	current, err := d.Current(ctx)
	matched := addresser.AddressIn(current)
	for key, text := range d.Secret.Matched {
		if _, newer := matched[key]; !newer {
			matched[key] = text
		}
	}
	d.Secret.Matched = matched
	return err
}

// forgetAddress drops what the current value has already moved on from, so that a
// person who puts the old host back keeps it.
func (d *Draft) forgetAddress(current secret.Value) {
	d.Secret.Matched = maps.Clone(d.Secret.Matched)
	maps.DeleteFunc(d.Secret.Matched, func(key, text string) bool {
		held, _ := current.Field(key)
		return held.RevealText() != text
	})
}

func errCallInProgress() error {
	return NotYet{fault.Conflict.Errorf("a slow call to the present target is in progress; try again in a minute")}
}

// settlePending decides what becomes of a rotation whose secret is leaving its target.
func (d *Draft) settlePending(ctx context.Context, by catalog.Actor, next *catalog.Strategy) error {
	s, p, old := d.Secret, d.Secret.Pending, d.Secret.Strategy
	switch {
	case p == nil, p.Phase == catalog.Begun && old != nil && next != nil && old.Type == next.Type:
		return nil
	case p.Origin == catalog.MadeByTarget && !p.Reached(catalog.Applied) && sameUsers(old, next) && !old.SharedHandles:
		// The function may only have moved, so it is asked again under the same request id.
		if c := s.Credential(p.CredentialID); p.Reached(catalog.Sent) {
			d.end(c, secret.Abandoned, d.WhyNotRevocable(c))
		} else {
			d.unlink()
		}
		return nil
	case d.currentInDoubt() && p.Reached(catalog.Sent) && s.Restored == nil:
		if works, err := d.candidateWorks(ctx, by, next); err != nil {
			return err
		} else if works {
			return d.FinishNow(ctx)
		}
	}
	err := d.giveUp(ctx, by, "cancelled by a change of strategy")
	s.LastError = ""
	return err
}

// checkRepairable refuses to drop the strategy of a lone user whose current password is known to
// have been overwritten, as only a strategy of that type can set it again.
func (d *Draft) checkRepairable(ctx context.Context, by catalog.Actor, next *catalog.Strategy) error {
	s := d.Secret
	if !d.currentInDoubt() || s.Restored != nil || next != nil && next.Type == s.Strategy.Type {
		return nil
	}
	current, err := d.Current(ctx)
	if err != nil {
		return err
	}
	_, answer, err := d.accepts(ctx, by, s.Strategy, current)
	if fault.Is(answer, fault.Refused) {
		return fault.Conflict.Errorf("an unfinished rotation has overwritten the only password of %q, and Keyturn needs the present strategy "+
			"to set it again; cancel the rotation if it is still pending, and try again once the secret's error has gone", s.Path)
	}
	return err
}

// candidateWorks finds out whether a lone user's password has changed, as the
// candidate is then the only one that works. The new address may be the old
// server, and the old address may be dead, so both are asked.
func (d *Draft) candidateWorks(ctx context.Context, by catalog.Actor, next *catalog.Strategy) (bool, error) {
	p := d.Secret.Pending
	candidate, err := d.Candidate(ctx)
	if err != nil {
		return false, err
	}
	works, _, err := d.accepts(ctx, by, next, candidate.Value)
	if works || err != nil {
		return works, err
	}
	works, refusal, err := d.accepts(ctx, by, d.Secret.Strategy, candidate.Value)
	if works || err != nil || fault.Is(refusal, fault.Refused) {
		return works, err
	}
	return false, fault.RetryOrCancel.For(p.Rotation.ID, fault.Conflict.Errorf(
		"the rotation %s may have changed the only password, and neither the present target nor the new one shows whether it did", p.Rotation.ID))
}

// accepts asks a strategy's target about a value. If it does not accept it, answer says why.
func (d *Draft) accepts(ctx context.Context, by catalog.Actor, st *catalog.Strategy, v secret.Value) (works bool, answer, err error) {
	if st == nil {
		return false, nil, nil
	}
	opened, err := d.open(ctx, st, d.engine.NewCallID(), by)
	if err != nil || opened.identify(v) == "" {
		return false, nil, err
	}
	answer = opened.ask(ctx, v)
	return answer == nil, answer, nil
}

// adoptCredentials hands the new strategy the credentials that are known to be at its target.
func (d *Draft) adoptCredentials(ctx context.Context, by catalog.Actor) error {
	s, next := d.Secret, d.Secret.Strategy
	st, err := d.instantiate(ctx, next)
	if err != nil {
		return err
	}
	if s.Version > 0 && s.Live() == nil {
		d.liveCredential().Issuer = ""
	}
	for _, c := range s.In(secret.Staged, secret.Live, secret.Retiring) {
		v, err := d.valueOf(ctx, c)
		if err != nil {
			return err
		}
		handle, issuer, adopt := st.identify(v), s.IssuerOf(c), false
		switch {
		case c.Issuer == "":
			adopt = true
		case handle == "" || issuer == next:
		case c.Target == next.Target: // the same server, with more or fewer users
			adopt = c.State != secret.Retiring || next.Overlap != strategy.InPlace
		case c.State == secret.Live && (issuer == nil || issuer.Overlap == strategy.InPlace || issuer.Type != next.Type):
			// Nothing else could end it, and the new address may be the same server.
			adopt, _, err = d.accepts(ctx, by, next, v)
		}
		if adopt && err == nil {
			d.issueHere(c)
			c.Unconfirmed = c.Unconfirmed && handle == ""
			err = d.describe(ctx, c, st, strategy.Credential{Value: v, Handle: handle})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// CheckValue refuses a strategy that cannot find the credential in the current value.
func (d *Draft) CheckValue(ctx context.Context) error {
	st, err := d.open(ctx, d.Strategy(), "", scheduler())
	if err != nil || st.target == nil || d.Secret.Version == 0 {
		return err
	}
	if _, err := st.target.Identify(st.request.Current.Value); errors.Is(err, strategy.ErrUnreadable) {
		return fault.Invalid.Errorf("the current value %w", err)
	}
	return nil
}

// TargetMoved takes a person's word that the present target is the former one at
// a new address, so that what was issued there is revoked here.
func (d *Draft) TargetMoved() (changed bool, err error) {
	s := d.Secret
	var from *catalog.Strategy
	for _, c := range s.In(secret.Staged, secret.Live, secret.Retiring) {
		issuer := s.IssuerOf(c)
		if issuer == s.Strategy || !sameUsers(issuer, s.Strategy) {
			continue
		}
		if from != nil && from != issuer {
			return false, fault.Conflict.Errorf("both %s and %s have credentials left, and only one can have moved; "+
				"wait for the other's revocations, or cancel them", from.Target, issuer.Target)
		}
		d.issueHere(c)
		c.Revocation.Retries, from, changed = secret.Retries{}, issuer, true
	}
	if changed && d.leased() {
		return false, errCallInProgress()
	}
	return changed, nil
}
