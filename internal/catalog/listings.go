package catalog

import (
	"context"
	"slices"
	"time"

	"keyturn/internal/secret"
	"keyturn/internal/table"
)

// Entry is a secret's line in a listing: the calendar, a policy's members, or those that need a person.
type Entry struct {
	Meta
	Path secret.Path `json:"path"`
	// At is the next rotation, in the calendar.
	At time.Time `json:"at,omitzero"`

	key table.Key
}

// Key implements [Record].
func (e *Entry) Key() table.Key { return e.key }

// PutSecret stores a secret, and brings its listings and claims into line.
func (ch *Change) PutSecret(ctx context.Context, s *Secret) error {
	was := s.asStored()
	if s.Purged && !was.Purged {
		ch.Delete(was)
		s.rev, s.stored = table.Absent, nil
	}
	ch.Put(s)
	return ch.follow(ctx, was, s)
}

// DeleteSecret removes a secret with its listings and claims.
func (ch *Change) DeleteSecret(ctx context.Context, s *Secret) error {
	was := s.asStored()
	ch.Delete(was)
	return ch.follow(ctx, was, &Secret{Meta: Meta{Tenant: s.Tenant}, ID: s.ID})
}

// asStored returns the secret as it was read, which for a new one is empty. The
// copy is shallow: enough for its key, its listings and its claims.
func (s *Secret) asStored() *Secret {
	if s.IsNew() {
		return &Secret{Meta: s.Meta}
	}
	return s.was
}

func (s *Secret) noteStored() {
	was := *s
	was.was, was.Claims = nil, slices.Clone(s.Claims)
	s.was = &was
}

func (ch *Change) follow(ctx context.Context, was, s *Secret) error {
	before, after := was.entries(), s.entries()
	for _, e := range before {
		if !slices.ContainsFunc(after, e.same) {
			ch.derive(table.Delete, e.key, e)
		}
	}
	for _, e := range after {
		if !slices.ContainsFunc(before, e.same) {
			ch.derive(table.Put, e.key, e)
		}
	}
	return ch.moveClaims(ctx, was, s)
}

func (e *Entry) same(other *Entry) bool { return e.key == other.key }

const calendarTime = "2006-01-02T15:04:05.000 "

// entries returns the lines that the secret should have. A deleted one has none.
func (s *Secret) entries() []*Entry {
	var entries []*Entry
	add := func(when bool, group, name string, at time.Time) {
		if when && !s.Deleted() {
			entries = append(entries, &Entry{Meta{Tenant: s.Tenant}, s.Path, at, table.Key{Group: group, Name: name}})
		}
	}
	path := string(s.Path)
	add(!s.NextAt.IsZero(), wide(s.Tenant, "calendar"), s.NextAt.Format(calendarTime)+path, s.NextAt)
	add(s.PolicyID != "", wide(s.Tenant, "members", s.PolicyID), path, time.Time{})
	add(s.PolicyID != "" && s.MinInterval > 0, wide(s.Tenant, "slow-members", s.PolicyID), path, time.Time{})
	add(s.SecretPolicyID != "", wide(s.Tenant, "members", s.SecretPolicyID), path, time.Time{})
	add(s.Blocked, wide(s.Tenant, "blocked"), path, time.Time{})
	add(s.StoreBehind, wide(s.Tenant, "behind"), path, time.Time{})
	add(s.HeldForConsumers, group(s.Tenant, "held"), path, time.Time{})
	return entries
}

// Calendar lists the tenant's scheduled secrets, soonest first.
func (c *Catalog) Calendar(ctx context.Context, tenant string, l Listing[Entry]) (Page[Entry], error) {
	return list(ctx, c, table.Query{Group: wide(tenant, "calendar")}, l)
}

// Members lists, by path, the secrets that name a rotation policy or a secret policy.
func (c *Catalog) Members(ctx context.Context, tenant, id string, l Listing[Entry]) (Page[Entry], error) {
	return list(ctx, c, table.Query{Group: wide(tenant, "members", id)}, l)
}

// SlowMembers lists those of a policy's secrets that have a [Secret.MinInterval].
func (c *Catalog) SlowMembers(ctx context.Context, tenant, id string, l Listing[Entry]) (Page[Entry], error) {
	return list(ctx, c, table.Query{Group: wide(tenant, "slow-members", id)}, l)
}

// CountMembers returns the number of secrets that name a policy.
func (c *Catalog) CountMembers(ctx context.Context, tenant, id string) (int, error) {
	return c.table.Count(ctx, wide(tenant, "members", id))
}
