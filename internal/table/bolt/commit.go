package bolt

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"sync"
	"syscall"

	"keyturn/internal/fault"
	"keyturn/internal/table"
)

// How full a page is left when it splits. Most new items end a group (events,
// versions, rotations), and nearly every new timer is later than the rest, so
// bbolt's half would stay empty for good. Items keep some room to grow in place.
const (
	itemsFill  = 0.75
	timersFill = 0.9
)

// commit is one call of Commit, waiting for a transaction.
type commit struct {
	writes  []table.Write
	refusal error // why this commit alone was left out
	done    chan error
}

// commitQueue gathers the commits that arrive while a transaction is syncing.
type commitQueue struct {
	turn    chan struct{} // full while a caller is writing for everyone
	mu      sync.Mutex
	waiting []*commit
}

func (q *commitQueue) add(c *commit) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, c)
}

func (q *commitQueue) takeAll() []*commit {
	q.mu.Lock()
	defer q.mu.Unlock()
	batch := q.waiting
	q.waiting = nil
	return batch
}

// Commit joins the queue, and the caller that next finds the disk free writes
// the whole queue in one transaction. So a lone commit waits for nothing, and
// batches grow with the load. Once queued, a commit is seen through even if its
// context ends: the wait is short, and the caller learns the true outcome.
func (t *Table) Commit(ctx context.Context, writes ...table.Write) error {
	if err := cmp.Or(ctx.Err(), table.ValidateCommit(writes)); err != nil {
		return err
	}
	c := &commit{writes: writes, done: make(chan error, 1)}
	t.commits.add(c)
	select {
	case err := <-c.done:
		return err
	case t.commits.turn <- struct{}{}:
		defer func() { <-t.commits.turn }()
		if len(c.done) == 0 { // or else the last turn took this commit along
			t.flush(t.commits.takeAll())
		}
		return <-c.done
	}
}

func (t *Table) flush(batch []*commit) {
	err := t.transact(batch)
	if err != nil {
		err = t.explain(err)
	}
	for _, c := range batch {
		c.done <- cmp.Or(err, c.refusal)
	}
}

// explain goes by the text, as bbolt does not wrap what it meets in growing the file.
func (t *Table) explain(err error) error {
	for _, full := range []error{syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG} {
		if strings.Contains(err.Error(), full.Error()) {
			return fault.Unavailable.Errorf("the server's disk is full (%w); it goes on once there is room", full)
		}
	}
	return fmt.Errorf("write table %s: %w", t.db.Path(), err)
}

// transact applies the commits in order. Each is judged whole before any of it
// is written, so a conflict needs no undoing and does not touch its neighbours.
func (t *Table) transact(batch []*commit) error {
	tx, err := t.db.Begin(true)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // does nothing after Commit
	b := bucketsOf(tx)
	b.items.FillPercent, b.timers.FillPercent = itemsFill, timersFill

	changed := false
	for _, c := range batch {
		var before []table.Item
		if before, c.refusal = b.judge(c.writes); c.refusal != nil {
			continue
		}
		for i, w := range c.writes {
			if err := b.apply(w, before[i]); err != nil {
				return err
			}
			changed = changed || w.Op != table.Check
		}
	}
	if !changed {
		return nil
	}
	return tx.Commit()
}

// judge checks the conditions, and returns the items as they stand.
func (b buckets) judge(writes []table.Write) ([]table.Item, error) {
	before := make([]table.Item, len(writes))
	for i, w := range writes {
		if value := b.items.Get(itemKey(w.Item.Group, w.Item.Name)); value != nil {
			var err error
			if before[i], err = peekItem(w.Item.Key, value); err != nil {
				return nil, err
			}
		}
		if !w.Allows(before[i].Rev) {
			return nil, w.Conflict()
		}
	}
	return before, nil
}

func (b buckets) apply(w table.Write, before table.Item) error {
	if w.Op == table.Check {
		return nil
	}
	if !before.Due.IsZero() {
		if err := b.timers.Delete(timerKey(before)); err != nil {
			return err
		}
	}
	key := itemKey(w.Item.Group, w.Item.Name)
	if w.Op == table.Delete {
		return b.items.Delete(key)
	}
	if !w.Item.Due.IsZero() {
		if err := b.timers.Put(timerKey(w.Item), []byte(w.Item.Lane)); err != nil {
			return err
		}
	}
	return b.items.Put(key, encodeItem(w.Item))
}
