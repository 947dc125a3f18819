package catalog

import (
	"cmp"
	"context"
	"crypto/rand"
	"time"

	"keyturn/internal/table"
)

// directory stands where a tenant's name would, in the groups that lead to
// tenants. No tenant can have this name.
const directory = "@"

// Tenant is made with a tenant's first event.
type Tenant struct {
	Meta
	// Salt keeps those who hold exported records from guessing paths. It never changes.
	Salt []byte `json:"salt"`
	// SweepAt is when to delete what has outlived the retention.
	SweepAt time.Time `json:"sweep_at,omitzero"`
}

// Key implements [Record].
func (t *Tenant) Key() table.Key {
	return table.Key{Group: group(directory, "tenants"), Name: t.Tenant}
}

func (t *Tenant) timer() (time.Time, string) { return t.SweepAt, JobLane }

// tenantSalt returns a tenant's salt, and makes its record if need be.
func (c *Catalog) tenantSalt(ctx context.Context, name string) (salt []byte, err error) {
	if known, ok := c.salts.Load(name); ok {
		return known.([]byte), nil
	}
	err = Retry(ctx, func() error {
		fresh := &Tenant{Meta{Tenant: name}, []byte(rand.Text()), c.nextSweep()}
		stored, err := Optional(get[Tenant](ctx, c, fresh.Key(), "tenant"))
		if salt = cmp.Or(stored, fresh).Salt; stored != nil || err != nil {
			return err
		}
		ch := c.Change()
		ch.Put(fresh)
		return ch.Commit(ctx)
	})
	if err == nil {
		c.salts.Store(name, salt)
	}
	return salt, err
}

// Backlog is what a tenant has outstanding.
type Backlog struct {
	Tenant string
	// Overdue counts secrets, and Outbox the events that have yet to be delivered.
	Overdue, Outbox int
	// Blocked counts the secrets whose schedule waits for a person, and Behind those with a store that cannot be written.
	Blocked, Behind int
	// Held counts the secrets that keep an old value past its grace, for its consumers.
	Held int
}

// maxCounted bounds the cost of a count. An alarm has long gone off by then.
const maxCounted = 10_000

// Backlogs counts, for each tenant, its outbox and the secrets that were due before
// a time. It looks only at names, and unseals nothing.
func (c *Catalog) Backlogs(ctx context.Context, dueBefore time.Time) (all []Backlog, err error) {
	for item, err := range c.items(ctx, table.Query{Group: new(Tenant).Key().Group, Limit: 100}) {
		b := Backlog{Tenant: item.Name}
		if err == nil {
			b.Overdue, err = c.countBefore(ctx, wide(b.Tenant, "calendar"), dueBefore.UTC().Format(calendarTime))
		}
		for name, count := range map[string]*int{"outbox": &b.Outbox, "blocked": &b.Blocked, "behind": &b.Behind} {
			if err == nil {
				*count, err = c.countBefore(ctx, wide(b.Tenant, name), "~")
			}
		}
		if err == nil {
			b.Held, err = c.countBefore(ctx, group(b.Tenant, "held"), "~")
		}
		if err != nil {
			return nil, err
		}
		all = append(all, b)
	}
	return all, nil
}

// countBefore walks backwards from a name, and so reads only what it counts.
func (c *Catalog) countBefore(ctx context.Context, group, name string) (n int, err error) {
	for _, err := range c.items(ctx, table.Query{Group: group, After: name, Reverse: true, Limit: 100}) {
		if n++; err != nil || n == maxCounted {
			return n, err
		}
	}
	return n, nil
}
