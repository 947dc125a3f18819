package secrets

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"keyturn/internal/catalog"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
	"keyturn/internal/wire"
)

// listed is a credential with its place in the listing: its last version, or the one that it would have had.
type listed struct {
	*secret.Credential
	version int
}

func (l listed) key() string { return fmt.Sprintf("%010d %s", l.version, l.ID) }

// Credentials returns a page of what a secret has, or had, at its targets, newest first.
func (svc *Service) Credentials(ctx context.Context, tenant string, path secret.Path, after string, limit int) (views []wire.Credential, next string, err error) {
	d, err := svc.engine.Draft(ctx, svc.At(tenant, path))
	if err != nil || d.Secret.DigestKey == nil && len(d.Secret.Credentials) == 0 && d.Secret.LastSetAside == "" {
		return nil, "", err
	}
	all, floor, err := svc.credentialsBefore(ctx, d.Secret, after, limit)
	if err != nil {
		return nil, "", err
	}
	all = slices.DeleteFunc(all, func(l listed) bool { return l.Target == "" || after != "" && l.key() >= after || l.key() < floor })
	slices.SortFunc(all, func(a, b listed) int { return cmp.Compare(b.key(), a.key()) })
	if next = floor; len(all) > limit {
		all, next = all[:limit], all[limit-1].key()
	}
	slices.SortFunc(all, func(a, b listed) int { return cmp.Or(b.CreatedAt.Compare(a.CreatedAt), cmp.Compare(b.ID, a.ID)) })
	for _, l := range all {
		view, err := viewCredential(ctx, d, l.Credential)
		if err != nil {
			return nil, "", err
		}
		views = append(views, view)
	}
	return views, next, nil
}

// credentialsBefore gathers the credentials from the secret and from its versions. If it
// has not read back to the first version, it is complete only from the key floor on.
func (svc *Service) credentialsBefore(ctx context.Context, s *catalog.Secret, after string, limit int) (all []listed, floor string, err error) {
	for _, c := range s.Credentials {
		all = append(all, listed{c, cmp.Or(c.LastVersion(), s.Version+1)})
	}
	from := s.Version
	_, _ = fmt.Sscanf(after, "%d", &from) // the first page starts at the current version
	versions, err := svc.catalog.Versions(ctx, s, min(from, s.Version), catalog.Listing[catalog.Version]{Limit: max(2*limit, 100)})
	if err != nil {
		return nil, "", err
	}
	if versions.Next != "" {
		floor = fmt.Sprintf("%010d", versions.Items[len(versions.Items)-1].Number)
	}
	candidates, err := svc.catalog.Candidates(ctx, s, catalog.Listing[catalog.Version]{Limit: 10_000})
	for _, v := range slices.Concat(versions.Items, candidates.Items) {
		if v.Ended != nil && s.Credential(v.Ended.ID) == nil { // or it ended between the two reads
			all = append(all, listed{v.Ended, v.Number})
		}
	}
	return all, floor, err
}

func viewCredential(ctx context.Context, d *rotation.Draft, c *secret.Credential) (wire.Credential, error) {
	handle, err := d.Handle(ctx, c)
	if c.HandleIsSecret {
		handle = secret.Mask
	}
	view := wire.Credential{
		ID: c.ID, Handle: settings.OrNull(handle), Target: c.Target, State: c.State, Versions: append([]int{}, c.Versions...),
		CreatedAt: c.CreatedAt, LastError: settings.OrNull(c.Revocation.Error), Reason: c.Reason,
	}
	p := d.Secret.Pending
	switch pending := p != nil && p.CredentialID == c.ID; {
	case c.State == secret.Revoked:
		view.RevokedAt = &c.EndedAt
	case c.State == secret.Retiring:
		at, usedBy := d.RevokeAt(c)
		if view.Reason = usedBy; usedBy == "" {
			view.RevokeAt = &at
		}
		if hold := c.Revocation.Hold; usedBy == "" && hold.InForce() {
			view.Reason = "it is still held by " + strings.Join(hold.By, ", ")
		}
	case c.State == secret.Staged && pending:
		view.LastError = settings.OrNull(p.Error)
	case c.State == secret.Staged:
		if view.Reason = d.WhyNotRevocable(c); view.Reason != "" && !d.MayReplaceCurrent(c) {
			view.State = secret.Abandoned
		} else {
			view.Reason = "its rotation was cancelled, and it may have overwritten the password in use"
		}
	}
	return view, err
}
