// Package catalog keeps typed records on the table: their keys, their stored
// form, and the listings that must change in the same commit as they do.
//
// A record is JSON with a format version. Values and credentials appear in it
// only as ciphertext.
package catalog

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/seal"
	"keyturn/internal/table"
)

// format is the version of the stored form. upgrade.go reads the older ones.
const format = 2

// DefaultTenant is the operator's tenant.
const DefaultTenant = "default"

// Config is what a catalog is made of.
type Config struct {
	Table  table.Table
	Sealer seal.Sealer
	Now    func() time.Time
	// Sinks are where the deployment sends events, besides its tenants' webhooks.
	Sinks []Sink
	// Retention is how long audit records, history and delivery logs are kept.
	// Zero is for ever.
	Retention time.Duration
	// Observe, if set, is told of each event once it has been committed.
	Observe func(context.Context, *Event)
	// Posted, if set, is told of the announced events that a commit has put in the outbox.
	Posted func(context.Context, []table.Timer)
}

// Catalog reads and writes records. It is safe for concurrent use.
type Catalog struct {
	table     table.Table
	sealer    seal.Sealer
	now       func() time.Time
	observe   func(context.Context, *Event)
	posted    func(context.Context, []table.Timer)
	committed func(Record)
	sinks     []Sink
	retention time.Duration
	lastID    atomic.Int64
	runningAt atomic.Int64 // when there was last seen to be no pause
	salts     sync.Map     // by tenant
}

// New returns the catalog on a table.
func New(c Config) *Catalog {
	if c.Observe == nil {
		c.Observe = func(context.Context, *Event) {}
	}
	return &Catalog{
		table: c.Table, sealer: c.Sealer, now: c.Now, observe: c.Observe, posted: c.Posted,
		committed: func(Record) {}, sinks: c.Sinks, retention: c.Retention,
	}
}

// OnCommit has f told of each record that this process writes or deletes. Call it before any change is made.
func (c *Catalog) OnCommit(f func(Record)) { c.committed = f }

// Now returns the time in UTC, to the millisecond that timers are kept to.
func (c *Catalog) Now() time.Time { return c.now().UTC().Truncate(time.Millisecond) }

// NewID returns an id such as "rot_18a3…". Ids sort by the time of their making.
func (c *Catalog) NewID(prefix string) string { return c.NewIDAfter(prefix, "") }

// NewIDAfter returns an id that sorts after another, even if the clock has stepped back since.
func (c *Catalog) NewIDAfter(prefix, earlier string) string {
	var salt [4]byte
	_, _ = rand.Read(salt[:]) // never fails
	_, earlier, _ = strings.Cut(earlier, "_")
	floor, _ := strconv.ParseInt(earlier[:min(len(earlier), 16)], 16, 64) // 0 if there is no earlier id
	for {
		last := c.lastID.Load()
		if next := max(c.now().UnixNano(), last+1); c.lastID.CompareAndSwap(last, next) {
			return fmt.Sprintf("%s%x", idAt(prefix, time.Unix(0, max(next, floor+1))), salt)
		}
	}
}

// MadeAfter reports whether one id is younger than another, whatever their prefixes.
func MadeAfter(id, other string) bool {
	_, id, _ = strings.Cut(id, "_")
	_, other, _ = strings.Cut(other, "_")
	return id > other
}

// idAt returns a name that sorts just before the ids made at t.
func idAt(prefix string, t time.Time) string { return fmt.Sprintf("%s_%016x", prefix, t.UnixNano()) }

// Meta is the part that every record has.
type Meta struct {
	Format int    `json:"format"`
	Tenant string `json:"tenant"`

	// What the table held when the record was read or last written.
	rev    table.Rev
	stored []byte
}

func (m *Meta) meta() *Meta { return m }

// IsNew reports whether the record has yet to be stored.
func (m *Meta) IsNew() bool { return m.rev == table.Absent }

// Record is anything that the catalog stores.
type Record interface {
	Key() table.Key
	meta() *Meta
}

// timed records have a place in the due index.
type timed interface {
	timer() (due time.Time, lane string)
}

// pointer constrains P to be a *T that is a record.
type pointer[T any] interface {
	*T
	Record
}

// group returns the name of a tenant's group. Tenants' names hold no slash.
func group(tenant string, parts ...string) string { return tenant + "/" + strings.Join(parts, "/") }

func wide(tenant string, parts ...string) string { return table.Wide(group(tenant, parts...)) }

func decode(item table.Item, into Record) (err error) {
	if item.Data, err = parse(item, into); err == nil {
		noteStored(into, item)
	}
	return err
}

// parse fills a record from an item, and returns the record's text in today's format.
func parse(item table.Item, into Record) ([]byte, error) {
	text, err := item.Data, json.Unmarshal(item.Data, into)
	switch stored := into.meta().Format; {
	case stored > format:
		return nil, fmt.Errorf("record %s %s has format %d, from a newer Keyturn; this one reads up to %d", item.Group, item.Name, stored, format)
	case stored < format && err == nil:
		text, err = upgrade(text, into)
	}
	if err != nil {
		return nil, fmt.Errorf("record %s %s is damaged: %w", item.Group, item.Name, err)
	}
	return text, nil
}

// noteStored tells a record which item holds it.
func noteStored(r Record, item table.Item) {
	m := r.meta()
	m.rev, m.stored = item.Rev, item.Data
	if s, ok := r.(*Secret); ok {
		s.noteStored()
	}
}

// get reads one record. The noun is for the error when there is none.
func get[T any, P pointer[T]](ctx context.Context, c *Catalog, key table.Key, noun string) (*T, error) {
	// Names come from callers, and one that cannot be a key names nothing.
	item, err := table.Item{}, table.ErrNotFound
	if key.Validate() == nil {
		item, err = c.table.Get(ctx, key)
	}
	if errors.Is(err, table.ErrNotFound) {
		return nil, fault.NotFound.Errorf("there is no %s %.600q", noun, key.Name)
	}
	if err != nil {
		return nil, fmt.Errorf("read the table: %w", err)
	}
	record := new(T)
	return record, decode(item, P(record))
}

// Optional turns "not found" into a nil record.
func Optional[T any](record *T, err error) (*T, error) {
	if fault.Is(err, fault.NotFound) {
		return nil, nil
	}
	return record, err
}

// kindOf returns the part of a group that follows its tenant.
func kindOf(key table.Key) string {
	_, rest, _ := strings.Cut(key.Group, "/")
	kind, _, _ := strings.Cut(rest, "/")
	return kind
}

// Timed returns the record that a timer names, or nil if it is gone.
func (c *Catalog) Timed(ctx context.Context, key table.Key) (Record, error) {
	var record Record
	switch kindOf(key) {
	case "secrets", "graves":
		record = new(Secret)
	case "versions":
		record = new(Version)
	case "jobs":
		record = new(Job)
	case "outbox":
		record = new(Post)
	case "tenants":
		record = new(Tenant)
	case "reports":
		record = new(Report)
	case "replays":
		record = new(Replay)
	default:
		return nil, fault.Invalid.Errorf("no record of the group %q has a timer", key.Group)
	}
	item, err := c.table.Get(ctx, key)
	if errors.Is(err, table.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("read the table: %w", err)
	}
	return record, decode(item, record)
}
