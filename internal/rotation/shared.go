package rotation

import (
	"context"
	"fmt"
	"net/url"
	"path"

	"keyturn/internal/catalog"
	"keyturn/internal/secret"
)

// A database user belongs to one secret, by its claim. A vendor's key has no such
// owner: a person can give its handle to a second secret, on purpose or by mistake.

// addSharedNames gives each of an adapter's credentials the name that other secrets would know it by.
// The host is left out of it, as one adapter may have several spellings.
func (d *Draft) addSharedNames(ctx context.Context) error {
	s := d.Secret
	for _, c := range s.Credentials {
		issuer := s.IssuerOf(c)
		if c.SharedName != "" || c.Handle == nil || issuer == nil || !issuer.SharedHandles && (issuer.Verifies || len(issuer.Accounts) > 0) {
			continue
		}
		handle, err := d.Handle(ctx, c)
		if err != nil {
			return err
		}
		place := c.Target
		if u, err := url.Parse(c.Target); err == nil {
			place = u.Port() + path.Clean("/"+u.Path)
		}
		if c.SharedName, err = d.engine.Catalog.Disguise(ctx, s.Tenant, fmt.Sprintf("%q %q", place, handle)); err != nil {
			return err
		}
	}
	return nil
}

// claimOnKey is a secret's share in a key. Only a handle that a caller named is
// claimed, so that a rotation writes nothing more.
func claimOnKey(c *secret.Credential, secretID string) catalog.Claim {
	return catalog.Claim{Resource: "the key " + c.SharedName, Field: secretID}
}

// usedByAnother reports whether another secret still uses a credential's key. Those that
// were given its handle have claimed it. The one that made it has to be looked for.
func (d *Draft) usedByAnother(ctx context.Context, c *secret.Credential) (bool, error) {
	s, all := d.Secret, d.engine.Catalog
	if err := d.addSharedNames(ctx); err != nil || c.SharedName == "" {
		return false, err
	}
	var others []*catalog.Secret
	owners, err := all.Owners(ctx, s.Tenant, claimOnKey(c, ""))
	if err == nil && c.Named {
		others, err = all.SecretsMentioning(ctx, s.Tenant, c.SharedName)
	}
	for _, owner := range owners {
		if err == nil && owner.SecretID != s.ID {
			var other *catalog.Secret
			other, err = catalog.Optional(all.SecretByRef(ctx, s.Tenant, owner))
			others = append(others, other)
		}
	}
	for _, other := range others {
		if other == nil || other.ID == s.ID {
			continue
		}
		if policy, err := d.engine.PolicyOrDefault(ctx, s.Tenant, other.PolicyID); err != nil || d.stillUses(Plan{other, policy}, c.SharedName) {
			return err == nil, err
		}
	}
	return false, err
}

func (d *Draft) stillUses(other Plan, sharedName string) bool {
	for _, c := range other.Secret.In(secret.Staged, secret.Live, secret.Retiring) {
		if c.SharedName == sharedName && !c.Unconfirmed {
			// One whose policy waits has yet to look for its own consumers.
			if at, usedBy := other.RevokeAt(c); usedBy != "" || latest(at, c.GraceEnds.Add(other.waitFor(c.LastVersion()))).After(d.now()) {
				return true
			}
		}
	}
	return false
}
