package rotation

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"slices"

	"keyturn/internal/catalog"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
)

// maxVersionsListed bounds the version numbers that one credential's record keeps.
const maxVersionsListed = 100

// stageMade makes what the strategy or its target has made the rotation's candidate.
func (d *Draft) stageMade(ctx context.Context, st *driver, made strategy.Candidate) error {
	d.unlink()
	if st.target == nil {
		return d.setCandidate(ctx, made, nil)
	}
	c := d.newCredential()
	if err := d.describe(ctx, c, st, made.Credential); err != nil {
		return err
	}
	for _, old := range d.Secret.In(secret.Staged, secret.Live, secret.Retiring) {
		if old.Digest != c.Digest || c.Digest == "" {
			continue
		}
		// A strategy may repeat a value. Revoking the old one would then end the new.
		switch value, err := d.valueOf(ctx, old); {
		case err != nil:
			return err
		case old.Issuer == c.Issuer && (old.SharesHandle(c) || value.Equal(made.Value)):
			if made.Handle != "" {
				old.Handle, old.SealedFor, old.HandleDigest, old.Unconfirmed, old.SharedName = c.Handle, c.SealedFor, c.HandleDigest, false, ""
			}
			return d.setCandidate(ctx, made, old)
		case value.Equal(made.Value):
			c.Contains = append(c.Contains, old.ID)
		}
	}
	return d.setCandidate(ctx, made, c)
}

// setCandidate seals the rotation's candidate, and links it to its credential, which
// may be nil. From this moment no revocation that would end it can run.
func (d *Draft) setCandidate(ctx context.Context, candidate strategy.Candidate, c *secret.Credential) error {
	s, p := d.Secret, d.Secret.Pending
	if c != nil {
		if p.CredentialID = c.ID; s.Credential(c.ID) == nil {
			s.Credentials = append(s.Credentials, c)
		}
		if err := d.noteSharedUsers(ctx, c, candidate.Value); err != nil {
			return err
		}
	}
	p.Advance(catalog.Staged)
	return d.sealCandidate(ctx, candidate)
}

// noteSharedUsers asks the former strategies whether a value names a user that they are yet to revoke.
func (d *Draft) noteSharedUsers(ctx context.Context, c *secret.Credential, v secret.Value) error {
	for _, old := range d.Secret.In(secret.Retiring) {
		if issuer := d.Secret.IssuerOf(old); issuer != nil && issuer != d.Secret.Strategy && !c.Needs(old) {
			former, err := d.instantiate(ctx, issuer)
			if err != nil && !callFailed(err) {
				return err
			}
			if handle, err := d.digest(ctx, former.identify(v)); err != nil {
				return err
			} else if handle == old.HandleDigest {
				c.Contains = append(c.Contains, old.ID)
			}
		}
	}
	return nil
}

// unlink takes the credential off the pending rotation, and forgets one that was made for it alone.
func (d *Draft) unlink() {
	p := d.Secret.Pending
	if c := d.Secret.Credential(p.CredentialID); c != nil && c.LastVersion() == 0 && c.SetAsideBy == "" {
		d.remove(c)
	}
	p.CredentialID = ""
}

// makeLive points the next version at a credential, which may have been retiring or set aside.
func (d *Draft) makeLive(ctx context.Context, c *secret.Credential) error {
	s := d.Secret
	if c.State == secret.Retiring {
		d.Record(catalog.RevocationCancelled, s.Pending.Rotation.Actor, catalog.Detail{
			RotationID: c.Revocation.RotationID, Version: c.LastVersion(), CredentialID: c.ID,
		})
	}
	switch v, err := d.holder(ctx, c); {
	case err != nil:
		return err
	case v != nil && v.SetAsideBy != "": // a copy would outlast the version
		v.Value = nil
		d.Change.Put(v)
	case v != nil:
		if v.AwaitsRevocation, v.StillUsed = false, true; v.Expired && !d.Policy.FlagStale {
			v.Value = nil
		}
		d.Change.Put(v)
	}
	c.State, c.Revocation, c.UntilNextRotation, c.NotOurs, c.SetAsideBy = secret.Live, secret.Revocation{}, false, false, ""
	c.Versions = append(c.Versions[max(len(c.Versions)-maxVersionsListed+1, 0):], s.Version+1)
	return nil
}

// newCredential returns a staged credential of the secret's present target, if it has one.
func (d *Draft) newCredential() *secret.Credential {
	c := &secret.Credential{ID: d.engine.Catalog.NewID("cred"), State: secret.Staged, CreatedAt: d.now()}
	d.issueHere(c)
	return c
}

func (d *Draft) issueHere(c *secret.Credential) {
	if st := d.Strategy(); st.Target != "" {
		c.Issuer, c.Target, c.SharedName = st.Identity(), st.Target, ""
	}
}

// describe gives a credential the digest of its value, and its handle if it has one.
func (d *Draft) describe(ctx context.Context, c *secret.Credential, st *driver, as strategy.Credential) (err error) {
	parts := st.secretParts(as.Value)
	if !as.Value.IsZero() {
		if c.Digest, err = d.digestParts(ctx, st.identify(as.Value), parts); err != nil {
			return err
		}
	}
	if as.Handle == "" {
		return nil
	}
	if c.HandleDigest, err = d.digest(ctx, as.Handle); err != nil {
		return err
	}
	c.SharedName = ""
	c.HandleIsSecret = st.traits.SecretHandles || slices.ContainsFunc(parts, func(part secret.Value) bool { return part.GivenAwayBy(as.Handle) })
	c.Handle, err = d.engine.Catalog.Seal(ctx, d.Secret.Binding("handle", c.SealedFor), []byte(as.Handle))
	return err
}

// Handle returns the target's name for a credential, or "" if it has none.
func (d *Draft) Handle(ctx context.Context, c *secret.Credential) (string, error) {
	if c.Handle == nil {
		return "", nil
	}
	handle, err := d.engine.Catalog.Unseal(ctx, d.Secret.Binding("handle", c.SealedFor), c.Handle)
	return string(handle), err
}

// holder returns the record that has a credential's value, or nil if only the pending rotation has it.
func (d *Draft) holder(ctx context.Context, c *secret.Credential) (*catalog.Version, error) {
	switch {
	case c.LastVersion() > 0:
		return d.Version(ctx, c.LastVersion())
	case c.SetAsideBy != "":
		return d.SetAside(ctx, c.SetAsideBy)
	}
	return nil, nil
}

// stored returns what a credential's holder has, without derived keys. It is zero if that has been erased.
func (d *Draft) stored(ctx context.Context, c *secret.Credential) (strategy.Candidate, error) {
	v, err := d.holder(ctx, c)
	if v == nil || err != nil {
		return strategy.Candidate{}, err
	}
	held, err := d.Unseal(ctx, v)
	held.Value = d.own(held.Value, v.Derived)
	return held, err
}

func (d *Draft) valueOf(ctx context.Context, c *secret.Credential) (secret.Value, error) {
	stored, err := d.stored(ctx, c)
	return stored.Value, err
}

// knownValues returns the values that an outside error could quote.
func (d *Draft) knownValues(ctx context.Context) (values []secret.Value, err error) {
	candidate, err := d.Candidate(ctx)
	values = []secret.Value{candidate.Value}
	add := func(v secret.Value, failure error) {
		if values = append(values, v); err == nil {
			err = failure
		}
	}
	add(d.Current(ctx))
	add(d.Value(ctx, d.Secret.Version-1))
	for _, c := range d.Secret.Credentials {
		v, failure := d.holder(ctx, c)
		var held strategy.Candidate
		if v != nil {
			held, failure = d.Unseal(ctx, v)
		}
		add(held.Value, failure)
	}
	return values, err
}

func (d *Draft) digestParts(ctx context.Context, handle string, parts []secret.Value) (string, error) {
	text := fmt.Sprintf("%q", handle)
	for _, part := range parts {
		text += fmt.Sprintf(" %q", part.RevealText())
	}
	return d.digest(ctx, text)
}

// digest returns "" for "". Its key is sealed, so that the table gives no way to guess a weak password.
func (d *Draft) digest(ctx context.Context, text string) (_ string, err error) {
	s, binding := d.Secret, d.Secret.Binding("digest key", 0)
	switch {
	case text == "":
		return "", nil
	case s.DigestKey == nil:
		d.digestKey = []byte(rand.Text())
		s.DigestKey, err = d.engine.Catalog.Seal(ctx, binding, d.digestKey)
	case d.digestKey == nil:
		d.digestKey, err = d.engine.Catalog.Unseal(ctx, binding, s.DigestKey)
	}
	mac := hmac.New(sha256.New, d.digestKey)
	mac.Write([]byte(text))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil)[:12]), err
}
