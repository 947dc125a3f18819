package access

import (
	"cmp"
	"context"
	"crypto/rand"
	"slices"
	"strings"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
)

// A token is "kt.TENANT.ID.RANDOM". It names its own record, so it is found with
// one read and no index that spans tenants.
const tokenPrefix = "kt"

func parseToken(bearer string) (tenant, id string, ok bool) {
	parts := strings.Split(bearer, ".")
	if len(parts) != 4 || parts[0] != tokenPrefix || !isTenant(parts[1]) || !strings.HasPrefix(parts[2], "tok_") {
		return "", "", false
	}
	return parts[1], parts[2], true
}

func (g *Gate) holderOf(ctx context.Context, tenant, id, bearer string) (Caller, error) {
	t, err := catalog.Optional(g.Catalog.Tokens(tenant).Get(ctx, id))
	switch {
	case err != nil:
		return Caller{}, err
	case t == nil || t.Revoked() || !matches(bearer, t.Hash):
		return Caller{}, errUnknownToken()
	case !t.ExpiresAt.IsZero() && !t.ExpiresAt.After(g.Catalog.Now()):
		return Caller{}, fault.Unauthenticated.Errorf("the token expired at %s; ask for a new one", t.ExpiresAt.Format(time.RFC3339))
	}
	return Caller{Kind: "token", ID: TokenID(t), Name: t.Name, Tenant: tenant, Grants: []catalog.Grant{t.Grant}, ExpiresAt: t.ExpiresAt, credential: t}, nil
}

// TokenID returns the id that users know a token by. Outside the default tenant
// it ends in the tenant's name, so that the operator needs no more to revoke it.
func TokenID(t *catalog.Token) string { return publicTokenID(t.Tenant, t.ID) }

func publicTokenID(tenant, id string) string {
	if tenant == catalog.DefaultTenant {
		return id
	}
	return id + "." + tenant
}

// ParseGrant checks the actions and prefixes of a grant. Its errors begin with the field.
func ParseGrant(actions, prefixes []string) (catalog.Grant, error) {
	const maxPrefixes = 100
	if len(actions) == 0 || slices.ContainsFunc(actions, func(a string) bool { return !slices.Contains(Actions(), Action(a)) }) {
		return catalog.Grant{}, fault.Invalid.Errorf("actions: must list one or more of read, write, rotate, audit, admin")
	}
	if len(prefixes) == 0 || len(prefixes) > maxPrefixes {
		return catalog.Grant{}, fault.Invalid.Errorf(`prefixes: must list 1 to %d prefixes; [""] is the whole tenant`, maxPrefixes)
	}
	grant := catalog.Grant{Actions: slices.Compact(slices.Sorted(slices.Values(actions)))}
	for i, text := range prefixes {
		if text == "/" || text == "*" {
			text = ""
		}
		prefix, err := secret.ParsePrefix(text)
		if err != nil {
			return catalog.Grant{}, fault.Invalid.Errorf("prefixes[%d]: %w", i, err)
		}
		grant.Prefixes = append(grant.Prefixes, prefix)
	}
	return grant, nil
}

// Issue makes a token, and returns it this once. It reaches no further, and lasts
// no longer, than the caller's own. A zero lifetime is as long as that allows.
func (g *Gate) Issue(ctx context.Context, r Request, name string, grant catalog.Grant, lifetime time.Duration) (*catalog.Token, string, error) {
	by, err := g.authorizeGrant(ctx, r, grant)
	if err != nil {
		return nil, "", err
	}
	expiresAt := r.ExpiresAt
	if lifetime > 0 {
		expiresAt = g.Catalog.Now().Add(lifetime)
	}
	if !r.ExpiresAt.IsZero() && expiresAt.After(r.ExpiresAt) {
		why := "expires_in: a token cannot outlast the one that makes it, which expires at " + r.ExpiresAt.Format(time.RFC3339)
		return nil, "", g.deny(ctx, r, by, Need{AnyOf: []Action{Admin}}, why)
	}
	var bearer string
	token, err := g.Catalog.Tokens(r.Tenant).Save(ctx, by, "", func(ch *catalog.Change, t *catalog.Token) error {
		if issuer, ok := r.credential.(*catalog.Issuer); ok {
			t.Via = append([]string{issuer.ID}, issuer.SavedBy...)
		}
		if err := g.requireCredential(ctx, ch, r.Caller); err != nil {
			return err
		}
		bearer = strings.Join([]string{tokenPrefix, t.Tenant, t.ID, rand.Text()}, ".")
		t.Name, t.Grant, t.Hash, t.CreatedBy, t.ExpiresAt = name, grant, hash(bearer), by.ID, expiresAt
		return nil
	})
	return token, bearer, err
}

// requireCredential makes a change fail if the caller's token or issuer has ended since
// they were let in. So no token is made behind the back of a cascade.
func (g *Gate) requireCredential(ctx context.Context, ch *catalog.Change, c Caller) error {
	switch was := c.credential.(type) {
	case *catalog.Token:
		t, err := catalog.Optional(g.Catalog.Tokens(was.Tenant).Get(ctx, was.ID))
		if t == nil || t.Revoked() || err != nil {
			return cmp.Or(err, errUnknownToken())
		}
		ch.Require(t)
	case *catalog.Issuer:
		issuer, err := catalog.Optional(g.Catalog.Issuers(was.Tenant).Get(ctx, was.ID))
		if issuer == nil || err != nil {
			return cmp.Or(err, errUnknownToken())
		}
		ch.Require(issuer)
	}
	return nil
}

func (g *Gate) authorizeGrant(ctx context.Context, r Request, grant catalog.Grant) (by catalog.Actor, err error) {
	for _, prefix := range grant.Prefixes {
		if by, err = g.Authorize(ctx, r, Need{AnyOf: []Action{Admin}, Path: prefix}); err != nil {
			return by, err
		}
	}
	return by, nil
}
