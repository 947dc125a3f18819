package rotation

import (
	"context"
	"fmt"
	"slices"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
)

// A version is sealed whole, with its derived keys, so that readers and stores need
// know nothing of them. A strategy, and all that tells one credential from
// another, sees only the value's own keys.

// own returns a value without the keys that were derived for it, or that are derived now.
func (d *Draft) own(whole secret.Value, derived []string) secret.Value {
	return whole.Without(slices.Concat(derived, d.Secret.Derived.Keys())...)
}

// OwnValue is [Draft.Value] without the derived keys.
func (d *Draft) OwnValue(ctx context.Context, number int) (secret.Value, error) {
	whole, err := d.Value(ctx, number)
	if whole.IsZero() {
		return whole, err
	}
	return d.own(whole, d.versions[number].Derived), err
}

// ownCandidate returns the pending rotation's candidate as it was made or supplied.
func (d *Draft) ownCandidate(ctx context.Context) (strategy.Candidate, error) {
	c, err := d.Candidate(ctx)
	c.Value = c.Value.Without(d.Secret.Pending.Derived...)
	return c, err
}

// withDerived adds the derived keys to a candidate's value. They replace no key
// that it has, as that could be the only copy of a new credential.
func (d *Draft) withDerived(v secret.Value) (secret.Value, error) {
	for _, key := range d.Secret.Derived.Keys() {
		if _, taken := v.Field(key); taken {
			return v, fault.Invalid.Errorf("derived.%s: the next value has a key of this name already; give the derived key another name", key)
		}
	}
	return d.Secret.Derived.AddTo(v)
}

// sealCandidate seals the next version. One whose derived keys cannot be made is
// sealed without them, so that it is not lost, and [attempt.addDerived] stops it.
func (d *Draft) sealCandidate(ctx context.Context, c strategy.Candidate) (err error) {
	s, p := d.Secret, d.Secret.Pending
	p.Derived = nil
	if whole, err := d.withDerived(c.Value); err == nil && !whole.IsZero() {
		c.Value, p.Derived = whole, s.Derived.Keys()
	}
	p.Candidate, err = d.engine.Catalog.SealCredential(ctx, s, s.Version+1, c)
	return err
}

// addDerived works out the value that readers and stores are to get.
func (a *attempt) addDerived(context.Context) (err error) {
	if a.whole, err = a.withDerived(a.candidate.Value); err != nil {
		return callError{err}
	}
	return nil
}

// Rederive brings the secret's value into line with a change of its derived keys. It begins a
// rotation to a new version of the same credential, unless there is one that will carry the change.
func (d *Draft) Rederive(ctx context.Context, by catalog.Actor) (begun bool, err error) {
	s := d.Secret
	if err := d.Held(); err != nil { // a new version would pass for a person's word that the value is in use
		return false, err
	}
	own, err := d.OwnValue(ctx, s.Version)
	if err != nil {
		return false, err
	}
	st, err := d.instantiate(ctx, d.Strategy())
	if err != nil {
		return false, err
	}
	if err := d.checkCredentialStays(ctx, st, own); err != nil {
		return false, err
	}
	if p := s.Pending; p != nil && (p.Reached(catalog.Staged) || !p.GaveUp && p.CancelledBy == nil) {
		return false, d.rederivePending(ctx, own)
	}
	if own.IsZero() {
		return false, nil
	}
	return true, d.beginRederived(ctx, by, st, own)
}

// beginRederived is [Draft.Supply] for the credential that readers have already.
func (d *Draft) beginRederived(ctx context.Context, by catalog.Actor, st *driver, own secret.Value) error {
	s := d.Secret
	if s.Recheck != nil && s.Recheck.CurrentInDoubt {
		return NotYet{fault.Conflict.Errorf("derived: a cancelled rotation may have overwritten the current password; try again once Keyturn has checked it")}
	}
	whole, err := d.withDerived(own)
	if err != nil {
		return err
	}
	if err := d.Fits(ctx, whole, s.Stores); err != nil {
		return fmt.Errorf("derived: %w", err)
	}
	if err := d.makeWay(ctx, by); err != nil {
		return err
	}
	p, live := d.begin(catalog.ByPut, by), s.Live()
	p.Origin, p.Phase, p.OnlyDerived = catalog.Supplied, catalog.Applied, true
	if live != nil && s.IssuerOf(live) == s.Strategy { // a key that was its own may now be derived
		if err := d.describe(ctx, live, st, strategy.Credential{Value: own}); err != nil {
			return err
		}
	}
	return d.setCandidate(ctx, strategy.Candidate{Credential: strategy.Credential{Value: own, Handle: st.identify(own)}}, live)
}

// checkCredentialStays refuses derived keys that take the place of the current credential.
func (d *Draft) checkCredentialStays(ctx context.Context, st *driver, own secret.Value) error {
	if st.target == nil || own.IsZero() {
		return nil
	}
	current, err := d.Current(ctx)
	if current = current.Without(d.versions[d.Secret.Version].Derived...); err != nil {
		return err
	}
	if st.identify(own) != st.identify(current) || !slices.ContainsFunc(st.secretParts(current), own.Contains) {
		return fault.Invalid.Errorf("derived: it would replace a key that holds the credential; give the derived key another name")
	}
	return nil
}

// rederivePending gives the pending rotation the new derived keys. Its candidate may
// be the only credential that works, so it is never given up for them.
func (d *Draft) rederivePending(ctx context.Context, current secret.Value) error {
	p := d.Secret.Pending
	c, err := d.ownCandidate(ctx)
	if err != nil {
		return err
	}
	next := c.Value
	if next.IsZero() {
		next = current
	}
	if next, err = d.withDerived(next); err == nil && !next.IsZero() {
		err = d.Fits(ctx, next, d.Secret.Stores)
	}
	if err != nil || c.Value.IsZero() {
		return err
	}
	if !p.Reached(catalog.Published) {
		return d.sealCandidate(ctx, c)
	}
	// A store may have the candidate already, and would take another under the same request id for a repeat.
	switch sent, err := d.Candidate(ctx); {
	case err != nil:
		return err
	case sent.Value.Equal(next):
		p.Derived = d.Secret.Derived.Keys()
		return nil
	case p.Error == "":
		return NotYet{d.UnderWay()}
	default:
		return d.UnderWay()
	}
}
