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

// Supplied is a credential that a caller gives.
type Supplied struct {
	Value  secret.Value
	Handle string
	// Field is what an error calls the value.
	Field string
	// Trusted reports whether the caller may have this strategy, or nil for none, revoke
	// a handle of their choice. If it is nil, they may not.
	Trusted func(issuer *catalog.Strategy) (bool, error)
}

// Supply begins a rotation to a credential that already works. It first tries
// the credential and the stores, so that a bad request changes nothing.
func (d *Draft) Supply(ctx context.Context, trigger catalog.Trigger, by catalog.Actor, given Supplied) error {
	restored := d.Secret.Restored != nil
	if err := d.makeWay(ctx, by); err != nil {
		return err
	}
	p := d.begin(trigger, by)
	p.Origin, p.Phase = catalog.Supplied, catalog.Applied
	st, err := d.open(ctx, d.Strategy(), p.CallID, by)
	if err != nil {
		return err
	}
	if trigger != catalog.ByRollback {
		d.forgetAddress(st.request.Current.Value)
	}
	given.Value = d.own(given.Value, nil)
	whole, err := d.withDerived(given.Value)
	if err != nil {
		return err
	}
	c, err := d.credentialFor(ctx, st, given)
	if err == nil && st.traits.Verifies {
		if refusal := st.ask(ctx, given.Value); fault.Is(refusal, fault.Refused) {
			known, _ := d.knownValues(ctx)
			err = fault.Refused.Errorf("the target does not accept this credential: %s", secret.Redact(refusal, append(known, given.Value)...))
		}
	}
	if err == nil {
		err = d.Fits(ctx, whole, d.Secret.Stores)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", given.Field, err)
	}
	for _, old := range d.Secret.In(secret.Live, secret.Retiring) { // the old deployment may have revoked them
		old.Revocation.Sent = old.Revocation.Sent || restored && old != c
	}
	return d.setCandidate(ctx, strategy.Candidate{Credential: strategy.Credential{Value: given.Value, Handle: st.identify(given.Value)}}, c)
}

// credentialFor returns the credential that a supplied value is: one that the secret
// has or had, or a new one. It is nil if there is nothing to keep track of.
func (d *Draft) credentialFor(ctx context.Context, st *driver, given Supplied) (*secret.Credential, error) {
	told, err := st.handleIn(given)
	if err != nil || st.target == nil && given.Handle == "" && len(d.Secret.Credentials) == 0 && d.Secret.DigestKey == nil {
		return nil, err
	}
	c := d.newCredential()
	c.NotOurs = true
	if err := d.describe(ctx, c, st, strategy.Credential{Value: given.Value, Handle: told}); err != nil {
		return nil, err
	}
	known, err := d.recognize(ctx, c, given)
	if known == nil && err == nil {
		known, err = d.recall(ctx, st, c, given.Value)
	}
	switch {
	case err != nil:
		return nil, err
	case known != nil && known.State != secret.Live && known.Revocation.Sent && (!st.traits.Verifies || d.leased()):
		return nil, fault.Conflict.Errorf("the target may already have been told to revoke this credential; supply another")
	case known != nil:
		c = known
	case c.Target == "" && given.Handle == "" && c.Contains == nil:
		return nil, nil
	}
	if told != "" || given.Handle == "" {
		return c, nil
	}
	return c, d.nameHandle(ctx, st, c, given)
}

// handleIn returns the handle that a supplied value tells, or "" if only the caller can know it.
func (st *driver) handleIn(given Supplied) (string, error) {
	if st.target == nil {
		return "", nil
	}
	told, err := st.target.Identify(given.Value)
	if err == nil && told != "" && given.Handle != "" && told != given.Handle {
		err = fault.Invalid.Errorf("with this strategy the value tells its own handle; omit the handle")
	}
	return told, err
}

// recognize returns the secret's credential that is the same as the new one, c. If
// there is none, it notes in c the credentials of which the value holds a part.
func (d *Draft) recognize(ctx context.Context, c *secret.Credential, given Supplied) (*secret.Credential, error) {
	named, err := d.digest(ctx, given.Handle)
	if err != nil {
		return nil, err
	}
	tellsHandle := c.Handle != nil
	for _, old := range slices.Backward(d.Secret.In(secret.Staged, secret.Live, secret.Retiring)) {
		renamed := named != "" && old.HandleDigest != "" && named != old.HandleDigest
		if old.Digest == c.Digest && !renamed {
			return old, nil
		}
		if tellsHandle && old.Issuer == c.Issuer {
			continue // the strategy reads both, and they differ
		}
		value, err := d.valueOf(ctx, old)
		if err != nil {
			return nil, err
		}
		parts := value.SecretParts()
		some := slices.ContainsFunc(parts, given.Value.Contains)
		all := some && !slices.ContainsFunc(parts, func(part secret.Value) bool { return !given.Value.Contains(part) })
		switch {
		case value.Equal(given.Value) && !tellsHandle, all && !tellsHandle && !renamed:
			return old, nil
		case all, some && !renamed && !tellsHandle:
			c.Contains = append(c.Contains, old.ID)
		}
	}
	return nil, nil
}

// recall looks for c among the credentials that have ended lately. It brings an
// abandoned one back, and refuses a revoked one that the target cannot be asked about.
func (d *Draft) recall(ctx context.Context, st *driver, c *secret.Credential, value secret.Value) (*secret.Credential, error) {
	s, recent := d.Secret, catalog.Listing[catalog.Version]{Limit: 100}
	if err := d.archiveEnded(ctx); err != nil || s.Version == 0 && s.LastSetAside == "" {
		return nil, err
	}
	versions, err := d.engine.Catalog.Versions(ctx, s, s.Version, recent)
	if err != nil {
		return nil, err
	}
	candidates, err := d.engine.Catalog.Candidates(ctx, s, recent)
	if err != nil {
		return nil, err
	}
	for _, v := range slices.Concat(versions.Items, candidates.Items) {
		old := v.Ended
		if old == nil {
			continue
		}
		// A digest depends on the strategy that read the value, which the secret may have lost.
		switch kept, err := d.Unseal(ctx, v); {
		case err != nil:
			return nil, err
		case old.Digest != c.Digest && !d.own(kept.Value, v.Derived).Equal(value):
		case old.State == secret.Revoked && !st.traits.Verifies:
			return nil, fault.Conflict.Errorf("this credential was revoked at %s; supply another", old.EndedAt.Format(time.RFC3339))
		case old.State == secret.Abandoned:
			if v, err = d.holder(ctx, old); err != nil {
				return nil, err
			}
			v.Ended, v.StillUsed = nil, true
			d.Change.Put(v)
			old.State, old.EndedAt, old.Reason, old.NotOurs, old.Contains = secret.Staged, time.Time{}, "", true, c.Contains
			return old, nil
		}
	}
	return nil, nil
}

// NameHandle gives the current version's credential the handle that a caller names,
// and reports whether that is a change.
func (d *Draft) NameHandle(ctx context.Context, given Supplied) (changed bool, err error) {
	st, err := d.open(ctx, d.Strategy(), d.engine.NewCallID(), scheduler())
	if err != nil {
		return false, err
	}
	if given.Value, err = d.OwnValue(ctx, d.Secret.Version); err != nil {
		return false, err
	}
	if told, err := st.handleIn(given); told != "" || err != nil {
		return false, err
	}
	c := d.liveCredential()
	was := *c
	if err := d.nameHandle(ctx, st, c, given); err != nil {
		return false, err
	}
	if changed = was.HandleDigest != c.HandleDigest || was.Unconfirmed != c.Unconfirmed || was.Issuer != c.Issuer; changed && d.leased() {
		return false, errCallInProgress()
	}
	return changed, nil
}

// liveCredential returns the current version's credential, and makes its record if need be.
func (d *Draft) liveCredential() *secret.Credential {
	s := d.Secret
	if s.Live() == nil {
		c := d.newCredential()
		c.State, c.Versions, c.CreatedAt = secret.Live, []int{s.Version}, earliest(s.RotatedAt, d.now())
		s.Credentials = append(s.Credentials, c)
	}
	return s.Live()
}

// nameHandle takes a handle that only the caller vouches for. An adapter would
// revoke any key of that name, so it counts only if the caller is trusted with the adapter.
func (d *Draft) nameHandle(ctx context.Context, st *driver, c *secret.Credential, given Supplied) error {
	digest, err := d.digest(ctx, given.Handle)
	issuer := d.Secret.IssuerOf(c)
	if err != nil || digest == c.HandleDigest && !c.Unconfirmed && (issuer != nil || st.target == nil) {
		return err
	}
	trusted := false
	if issuer == nil {
		issuer = d.Secret.Strategy
	}
	if lister, lists := st.impl.(strategy.KeyLister); lists && issuer == d.Secret.Strategy {
		if err := lister.CheckHandle(strategy.Credential{Value: given.Value, Handle: given.Handle}); err != nil {
			return err
		}
	}
	if given.Trusted != nil {
		if trusted, err = given.Trusted(issuer); err != nil {
			return err
		}
	}
	switch {
	case !trusted && digest == c.HandleDigest:
		return nil
	case !trusted && c.Handle != nil && !c.Unconfirmed && c.Target != "":
		return fault.Denied.Errorf("the credential already has a handle, which only an admin of the whole tenant, or whoever saved the strategy, may change")
	case issuer == d.Secret.Strategy && trusted && st.lacksKey(ctx, given):
		return fault.Invalid.Errorf("the vendor's list has no key with that handle, so the key would never be revoked; pick it from the list")
	case issuer == d.Secret.Strategy:
		d.issueHere(c)
	}
	c.Named, c.Unconfirmed = true, !trusted
	return d.describe(ctx, c, st, strategy.Credential{Value: given.Value, Handle: given.Handle})
}

// lacksKey reports whether the target lists its keys, and has none with the given handle.
func (st *driver) lacksKey(ctx context.Context, given Supplied) bool {
	lister, lists := st.impl.(strategy.KeyLister)
	if !lists {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	request := st.request
	request.Current, request.CurrentIsForeign = strategy.Credential{Value: given.Value}, false // the key may be its own admin
	st.draft.askedTarget = true
	keys, err := lister.Keys(ctx, request)
	return err == nil && !slices.ContainsFunc(keys, func(key strategy.Key) bool { return key.Handle == given.Handle })
}

// Fits refuses a value that one of the stores can never hold. A store that is
// merely down is the rotation's to wait for.
func (d *Draft) Fits(ctx context.Context, v secret.Value, uris []string) error {
	ctx, cancel := context.WithTimeout(ctx, Patience/2)
	defer cancel()
	for _, uri := range uris {
		location, err := d.locate(ctx, uri)
		if err == nil {
			err = d.checkStore(ctx, location, v)
		}
		if fault.Is(err, fault.Invalid, fault.TooLarge) {
			return err
		}
	}
	return nil
}

// FinishIfLocal completes a supplied rotation that needs no outside call, so
// that it commits with the request that began it.
func (d *Draft) FinishIfLocal(ctx context.Context) error {
	if len(d.Secret.Stores) > 0 || d.Strategy().Verifies || d.leased() {
		return nil
	}
	return d.FinishNow(ctx)
}

// FinishNow makes the pending rotation's candidate current, and leaves the stores to catch up.
func (d *Draft) FinishNow(ctx context.Context) error {
	a, err := (&run{Draft: d}).newAttempt(ctx)
	if err != nil {
		return err
	}
	d.Repair(d.Secret.Stores)
	return a.commit(ctx)
}
