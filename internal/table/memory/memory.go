// Package memory is a table for tests and simulations. It starts no goroutine
// and reads no clock, so it works inside testing/synctest.
package memory

import (
	"cmp"
	"context"
	"strings"
	"sync"
	"time"

	"github.com/google/btree"

	"keyturn/internal/table"
)

const treeDegree = 16

// Table is a [table.Table] that lasts as long as the process.
type Table struct {
	mu     sync.RWMutex
	items  *btree.BTreeG[table.Item]
	timers *btree.BTreeG[table.Timer]
}

// New returns an empty table.
func New() *Table {
	return &Table{
		items: btree.NewG(treeDegree, func(a, b table.Item) bool { return compareKeys(a.Key, b.Key) < 0 }),
		timers: btree.NewG(treeDegree, func(a, b table.Timer) bool {
			return cmp.Or(a.Due.Compare(b.Due), compareKeys(a.Key, b.Key)) < 0
		}),
	}
}

// Items returns a copy of every item, by group and then by name.
func (t *Table) Items() []table.Item {
	t.mu.RLock()
	defer t.mu.RUnlock()
	items := make([]table.Item, 0, t.items.Len())
	t.items.Ascend(func(item table.Item) bool {
		items = append(items, clone(item))
		return true
	})
	return items
}

// Get implements [table.Table].
func (t *Table) Get(ctx context.Context, key table.Key) (table.Item, error) {
	if err := cmp.Or(ctx.Err(), key.Validate()); err != nil {
		return table.Item{}, err
	}
	t.mu.RLock()
	defer t.mu.RUnlock()
	item, ok := t.items.Get(table.Item{Key: key})
	if !ok {
		return table.Item{}, table.ErrNotFound
	}
	return clone(item), nil
}

// Commit implements [table.Table].
func (t *Table) Commit(ctx context.Context, writes ...table.Write) error {
	if err := cmp.Or(ctx.Err(), table.ValidateCommit(writes)); err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, w := range writes {
		if current, _ := t.items.Get(w.Item); !w.Allows(current.Rev) {
			return w.Conflict()
		}
	}
	for _, w := range writes {
		if w.Op != table.Check {
			t.remove(w.Item)
		}
		if w.Op == table.Put {
			t.insert(clone(w.Item))
		}
	}
	return nil
}

func (t *Table) remove(item table.Item) {
	if old, ok := t.items.Delete(item); ok {
		t.timers.Delete(table.Timer{Key: old.Key, Due: old.Due})
	}
}

func (t *Table) insert(item table.Item) {
	if !item.Due.IsZero() {
		item.Due = table.DueTime(table.DueMillis(item.Due))
		t.timers.ReplaceOrInsert(table.Timer{Key: item.Key, Due: item.Due, Lane: item.Lane})
	}
	t.items.ReplaceOrInsert(item)
}

// Range implements [table.Table].
func (t *Table) Range(ctx context.Context, q table.Query) ([]table.Item, error) {
	if err := cmp.Or(ctx.Err(), q.Validate()); err != nil {
		return nil, err
	}
	var items []table.Item
	t.scan(q, func(item table.Item) bool {
		items = append(items, clone(item))
		return len(items) < q.Limit
	})
	return items, nil
}

// Count implements [table.Table].
func (t *Table) Count(ctx context.Context, group string) (int, error) {
	if err := cmp.Or(ctx.Err(), table.ValidateGroup(group)); err != nil {
		return 0, err
	}
	n := 0
	t.scan(table.Query{Group: group}, func(table.Item) bool {
		n++
		return true
	})
	return n, nil
}

func (t *Table) scan(q table.Query, yield func(table.Item) bool) {
	from, to := q.Bounds()
	at := func(name string) table.Item { return table.Item{Key: table.Key{Group: q.Group, Name: name}} }
	t.mu.RLock()
	defer t.mu.RUnlock()
	if !q.Reverse {
		t.items.AscendRange(at(from), at(to), yield)
		return
	}
	t.items.DescendLessOrEqual(at(to), func(item table.Item) bool {
		return item.Group == q.Group && item.Name >= from && (item.Name == to || yield(item))
	})
}

// Due implements [table.Table]. It walks a snapshot, so yield may use the table.
func (t *Table) Due(ctx context.Context, until time.Time, yield func(table.Timer) bool) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	t.mu.Lock()
	snapshot := t.timers.Clone() // copies on write
	t.mu.Unlock()
	snapshot.Ascend(func(timer table.Timer) bool { return !timer.Due.After(until) && yield(timer) })
	return nil
}

func compareKeys(a, b table.Key) int {
	return cmp.Or(strings.Compare(a.Group, b.Group), strings.Compare(a.Name, b.Name))
}

func clone(item table.Item) table.Item {
	item.Data = append([]byte(nil), item.Data...)
	return item
}
