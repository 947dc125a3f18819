package catalog

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"keyturn/internal/secret"
	"keyturn/internal/table"
)

// Silence is how long a report with no time to live counts by itself.
const Silence = 15 * time.Minute

// Consumer is a running program that has said what it holds. It lists its
// reports, and its revision guards them.
type Consumer struct {
	Meta
	ID      string        `json:"id"`
	Folders []secret.Path `json:"folders"`
	// NoTemplates is a digest of its paths if none is a template's, so that its next report need not read them.
	NoTemplates string `json:"no_templates,omitempty"`
	// Holds is a digest of its last report, so that a repeat is told from a change.
	Holds string `json:"holds,omitempty"`
}

// Report is what one consumer holds in one folder. It is stored by folder, so that
// one read finds a secret's consumers, and most consumers write a single item.
type Report struct {
	Meta
	ConsumerID string      `json:"consumer_id"`
	Name       string      `json:"name"`
	Actor      string      `json:"actor"`
	Folder     secret.Path `json:"folder"`
	// Holds has a version for each secret, by the last segment of its path.
	Holds  map[string]int  `json:"holds"`
	SeenAt time.Time       `json:"seen_at"`
	TTL    secret.Duration `json:"ttl,omitempty"`
	// WakeAt is when to see what of it has lapsed.
	WakeAt time.Time `json:"wake_at"`
}

// An id begins with a digest of its actor, so that one actor's consumers can be counted.
const actorPart = len("con_") + 12

// ConsumerID returns the id of the consumer that an actor reports under a name.
func ConsumerID(actor, name string) string {
	who, which := sha256.Sum256([]byte(actor)), sha256.Sum256([]byte(actor+"\n"+name))
	return fmt.Sprintf("con_%x%x", who[:6], which[:10])
}

// Key implements [Record].
func (c *Consumer) Key() table.Key {
	return table.Key{Group: group(c.Tenant, "consumers", c.ID[:min(len(c.ID), actorPart)]), Name: c.ID}
}

// Key implements [Record].
func (r *Report) Key() table.Key {
	return table.Key{Group: group(r.Tenant, "reports"), Name: string(r.Folder) + " " + r.ConsumerID}
}

func (r *Report) timer() (time.Time, string) { return r.WakeAt, "" }

// LapsesAt returns when the report stops counting by itself.
func (r *Report) LapsesAt() time.Time { return r.SeenAt.Add(cmp.Or(r.TTL.Std(), Silence)) }

// Consumer returns one consumer.
func (c *Catalog) Consumer(ctx context.Context, tenant, id string) (*Consumer, error) {
	return get[Consumer](ctx, c, (&Consumer{Meta: Meta{Tenant: tenant}, ID: id}).Key(), "consumer")
}

// CountConsumers returns how many consumers have the same actor as this one.
func (c *Catalog) CountConsumers(ctx context.Context, like *Consumer) (int, error) {
	return c.table.Count(ctx, like.Key().Group)
}

// Report returns a consumer's report on one folder.
func (c *Catalog) Report(ctx context.Context, of *Consumer, folder secret.Path) (*Report, error) {
	return get[Report](ctx, c, of.reportKey(folder), "report")
}

func (c *Consumer) reportKey(folder secret.Path) table.Key {
	return (&Report{Meta: c.Meta, ConsumerID: c.ID, Folder: folder}).Key()
}

// Reports returns all the reports on the secrets directly in a folder, by consumer id.
func (c *Catalog) Reports(ctx context.Context, tenant string, folder secret.Path) (reports []*Report, err error) {
	for item, err := range c.items(ctx, table.Query{Group: group(tenant, "reports"), Prefix: string(folder) + " ", Limit: 200}) {
		r := new(Report)
		if err == nil {
			err = decode(item, r)
		}
		if err != nil {
			return nil, err
		}
		reports = append(reports, r)
	}
	return reports, nil
}

// PutReport replaces a consumer's report on a folder.
func (ch *Change) PutReport(c *Consumer, r *Report) {
	if !slices.Contains(c.Folders, r.Folder) {
		c.Folders = append(c.Folders, r.Folder)
	}
	ch.derive(table.Put, r.Key(), r)
	ch.Put(c)
}

// DeleteReport removes a consumer's report on a folder, and the consumer with its last.
func (ch *Change) DeleteReport(c *Consumer, folder secret.Path) {
	c.Folders = slices.DeleteFunc(slices.Clone(c.Folders), func(other secret.Path) bool { return other == folder })
	ch.derive(table.Delete, c.reportKey(folder), nil)
	if len(c.Folders) > 0 {
		ch.Put(c)
	} else {
		ch.Delete(c)
	}
}
