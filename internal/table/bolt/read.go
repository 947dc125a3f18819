package bolt

import (
	"bytes"
	"context"
	"iter"
	"time"

	"go.etcd.io/bbolt"

	"keyturn/internal/table"
)

// Due reads a few timers first, and more each time that the caller wants more.
const (
	firstDuePage = 16
	maxDuePage   = 1024
)

// Get implements [table.Table].
func (t *Table) Get(ctx context.Context, key table.Key) (item table.Item, err error) {
	if err := key.Validate(); err != nil {
		return item, err
	}
	err = t.view(ctx, func(b buckets) error {
		value := b.items.Get(itemKey(key.Group, key.Name))
		if value == nil {
			return table.ErrNotFound
		}
		item, err = decodeItem(key, value)
		return err
	})
	return item, err
}

// Range implements [table.Table].
func (t *Table) Range(ctx context.Context, q table.Query) (items []table.Item, err error) {
	if err := q.Validate(); err != nil {
		return nil, err
	}
	err = t.view(ctx, func(b buckets) error {
		for name, value := range b.scan(q) {
			item, err := decodeItem(table.Key{Group: q.Group, Name: string(name)}, value)
			if err != nil {
				return err
			}
			if items = append(items, item); len(items) == q.Limit {
				break
			}
		}
		return nil
	})
	return items, err
}

// Count implements [table.Table].
func (t *Table) Count(ctx context.Context, group string) (n int, err error) {
	if err := table.ValidateGroup(group); err != nil {
		return 0, err
	}
	err = t.view(ctx, func(b buckets) error {
		for range b.scan(table.Query{Group: group}) {
			n++
		}
		return nil
	})
	return n, err
}

// Due implements [table.Table]. It yields between transactions: a commit that
// grows the file waits for all readers, so one made from inside a reader would hang.
func (t *Table) Due(ctx context.Context, until time.Time, yield func(table.Timer) bool) error {
	var from []byte
	to := appendMillis(nil, until.UnixMilli()+1)
	for size := firstDuePage; ; size = min(2*size, maxDuePage) {
		page, err := t.timers(ctx, from, to, size)
		if err != nil {
			return err
		}
		for _, timer := range page {
			if !yield(timer) {
				return nil
			}
		}
		if len(page) < size {
			return nil
		}
		last := page[size-1]
		from = append(timerKey(table.Item{Key: last.Key, Due: last.Due}), 0)
	}
}

func (t *Table) timers(ctx context.Context, from, to []byte, limit int) (page []table.Timer, err error) {
	err = t.view(ctx, func(b buckets) error {
		c := b.timers.Cursor()
		for k, v := c.Seek(from); k != nil && bytes.Compare(k, to) < 0 && len(page) < limit; k, v = c.Next() {
			timer, err := decodeTimer(k, v)
			if err != nil {
				return err
			}
			page = append(page, timer)
		}
		return nil
	})
	return page, err
}

func (t *Table) view(ctx context.Context, read func(buckets) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return t.db.View(func(tx *bbolt.Tx) error { return read(bucketsOf(tx)) })
}

// scan yields the names and values that q selects, whatever its limit.
func (b buckets) scan(q table.Query) iter.Seq2[[]byte, []byte] {
	first, past := q.Bounds()
	from, to := itemKey(q.Group, first), itemKey(q.Group, past)
	return func(yield func(name, value []byte) bool) {
		c := b.items.Cursor()
		start, seek, step := from, c.Seek, c.Next
		if q.Reverse {
			start, seek, step = to, func(key []byte) ([]byte, []byte) { return seekBefore(c, key) }, c.Prev
		}
		for k, v := seek(start); bytes.Compare(from, k) <= 0 && bytes.Compare(k, to) < 0; k, v = step() {
			if !yield(k[len(q.Group)+1:], v) {
				return
			}
		}
	}
}

func seekBefore(c *bbolt.Cursor, key []byte) (k, v []byte) {
	if next, _ := c.Seek(key); next == nil {
		return c.Last()
	}
	return c.Prev()
}
