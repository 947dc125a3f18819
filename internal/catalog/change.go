package catalog

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/table"
)

// Change collects writes that commit together or not at all. Each is conditional
// on the record being as it was read. A record is encoded at the commit, so it
// may still be altered after it is put.
type Change struct {
	catalog *Catalog
	entries []entry
	events  []*Event
}

type entry struct {
	op     table.Op
	key    table.Key
	record Record
	// derived entries are listings and copies. They have no condition of their
	// own, as the record that they follow from guards them.
	derived bool
}

// Change begins an empty change.
func (c *Catalog) Change() *Change { return &Change{catalog: c} }

// Put stores the record.
func (ch *Change) Put(r Record) { ch.add(entry{op: table.Put, key: r.Key(), record: r}) }

// Delete removes the record.
func (ch *Change) Delete(r Record) { ch.add(entry{op: table.Delete, key: r.Key(), record: r}) }

// Require makes the change depend on a record that it does not write.
func (ch *Change) Require(r Record) { ch.add(entry{op: table.Check, key: r.Key(), record: r}) }

func (ch *Change) derive(op table.Op, key table.Key, r Record) {
	ch.add(entry{op: op, key: key, record: r, derived: true})
}

// add keeps only the last word on each key.
func (ch *Change) add(e entry) {
	ch.entries = slices.DeleteFunc(ch.entries, func(old entry) bool { return old.key == e.key })
	ch.entries = append(ch.entries, e)
}

// Len returns the most writes that the change so far can come to.
func (ch *Change) Len() int { return len(ch.entries) + len(ch.events)*(1+len(ch.catalog.sinks)) }

// Alters reports whether the record differs from what the table holds.
func Alters(r Record) bool {
	data, err := encode(r)
	return err != nil || !bytes.Equal(data, r.meta().stored)
}

// Commit writes the change, and leaves it empty for further use. A change that
// alters nothing writes nothing. After an error the records are stale: read them again.
func (ch *Change) Commit(ctx context.Context) error {
	unposted := len(ch.entries)
	err := ch.post(ctx)
	entries, events := ch.entries, ch.events
	if ch.entries, ch.events = nil, nil; err != nil {
		return err
	}
	writes := make([]table.Write, len(entries))
	for i, e := range entries {
		if i > 0 && e.copies(entries[i-1]) {
			writes[i] = writes[i-1]
			writes[i].Item.Key = e.key
		} else if writes[i], err = e.write(); err != nil {
			return err
		}
	}
	if !slices.ContainsFunc(writes, func(w table.Write) bool { return w.Op != table.Check }) {
		return nil
	}
	if err := ch.catalog.table.Commit(ctx, writes...); err != nil {
		return fmt.Errorf("write to the table: %w", err)
	}
	for i, e := range entries {
		if w := writes[i]; !e.derived && w.Op != table.Check {
			noteStored(e.record, w.Item)
			ch.catalog.committed(e.record)
		}
	}
	for _, event := range events {
		ch.catalog.observe(ctx, event)
	}
	ch.catalog.reportPosts(ctx, entries[unposted:])
	return nil
}

// copies reports whether an entry stores the same record as another, so that it
// need not be encoded again.
func (e entry) copies(other entry) bool {
	return e.derived && other.derived && e.op == other.op && e.record == other.record
}

func (e entry) write() (table.Write, error) {
	w := table.Write{Op: e.op, Item: table.Item{Key: e.key}, If: table.Any}
	if !e.derived {
		w.If = e.record.meta().rev
	}
	if e.op != table.Put {
		return w, nil
	}
	data, err := encode(e.record)
	if err != nil {
		return w, err
	}
	if !e.derived && bytes.Equal(data, e.record.meta().stored) {
		w.Op = table.Check
		return w, nil
	}
	w.Item.Rev, w.Item.Data = table.NewRev(), data
	if t, ok := e.record.(timed); ok {
		w.Item.Due, w.Item.Lane = t.timer()
	}
	return w, nil
}

func encode(r Record) ([]byte, error) {
	r.meta().Format = format
	var b bytes.Buffer
	enc := json.NewEncoder(&b)
	enc.SetEscapeHTML(false) // users' JSON keeps its text
	if err := enc.Encode(r); err != nil {
		return nil, fmt.Errorf("encode a record: %w", err)
	}
	return bytes.TrimSuffix(b.Bytes(), []byte("\n")), nil
}

// Forget deletes a record whose time is up. If it has changed meanwhile, it stays, with its new timer.
func (c *Catalog) Forget(ctx context.Context, r Record) error {
	ch := c.Change()
	ch.Delete(r)
	return UnlessOvertaken(ch.Commit(ctx))
}

// UnlessOvertaken drops the error of a write that someone else got in before.
func UnlessOvertaken(err error) error {
	if errors.Is(err, table.ErrConflict) {
		return nil
	}
	return err
}

// Retry calls attempt until it ends in something other than a lost race for a
// record. attempt must read afresh all that it depends on.
func Retry(ctx context.Context, attempt func() error) error {
	const patience = 200
	for try := range patience {
		if err := attempt(); !errors.Is(err, table.ErrConflict) {
			return err
		}
		select {
		case <-time.After(rand.N(time.Duration(min(try+1, 50)) * time.Millisecond)):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return fault.Throttled.Errorf("too many changes to one record at once; try again")
}
