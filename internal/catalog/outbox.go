package catalog

import (
	"context"
	"fmt"
	"slices"
	"time"

	"keyturn/internal/table"
)

// Sink is where an event is to go: one of these, or the id of one webhook.
type Sink string

// The sinks.
const (
	// ToWebhooks stands for whichever of the tenant's webhooks want the event.
	ToWebhooks Sink = "webhooks"
	// ToBus gets the announced events, and ToExport every audit record.
	ToBus    Sink = "bus"
	ToExport Sink = "export"
)

// Post is an event in the outbox, on its way to one sink. It has its own copy of
// the event, which the retention therefore cannot take from it.
type Post struct {
	Meta
	Event    *Event    `json:"event"`
	Sink     Sink      `json:"sink"`
	Attempts int       `json:"attempts,omitempty"`
	At       time.Time `json:"at"`
	// RoutedTo is the last webhook that has been given a post of its own.
	RoutedTo string `json:"routed_to,omitempty"`
	// FailingSince is the time of the first attempt.
	FailingSince time.Time `json:"failing_since,omitzero"`
}

// NewPost returns a post that is due at once.
func NewPost(e *Event, to Sink) *Post {
	return &Post{Meta: Meta{Tenant: e.Tenant}, Event: e, Sink: to, At: e.Time}
}

// Key implements [Record].
func (p *Post) Key() table.Key {
	return table.Key{Group: wide(p.Tenant, "outbox"), Name: p.Event.ID + "/" + string(p.Sink)}
}

// timer gives each receiver a lane, so that a dead one holds up no other.
func (p *Post) timer() (time.Time, string) { return p.At, "post " + string(p.Sink) }

// IsPost reports whether a timer is that of a post.
func IsPost(key table.Key) bool { return kindOf(key) == "outbox" }

// post puts the change's events in the outbox, in the commit that records them.
func (ch *Change) post(ctx context.Context) error {
	c := ch.catalog
	hasWebhooks := map[string]bool{}
	for _, e := range ch.events {
		if _, err := c.enrol(ctx, e.Tenant); err != nil {
			return err
		}
		announced := slices.Contains(Announced(), e.Type)
		for _, sink := range c.sinks {
			if announced || sink == ToExport {
				ch.Put(NewPost(e, sink))
			}
		}
		if _, known := hasWebhooks[e.Tenant]; announced && !known {
			webhooks, err := c.table.Range(ctx, table.Query{Group: group(e.Tenant, "webhooks"), Limit: 1})
			if err != nil {
				return fmt.Errorf("read the table: %w", err)
			}
			hasWebhooks[e.Tenant] = len(webhooks) > 0
		}
		if announced && hasWebhooks[e.Tenant] {
			ch.Put(NewPost(e, ToWebhooks))
		}
	}
	return nil
}
