package sim

import (
	"context"
	"errors"
	"hash/crc32"
	"slices"
	"strings"
	"time"

	"keyturn/internal/table"
)

// faultyTable is the table as one process sees it.
type faultyTable struct {
	table.Table
	p *process
}

type tableDownKey struct{}

var errTable = errors.New("the table did not answer")

// Commit may stall, fail or crash its process, before or after it lands.
func (t faultyTable) Commit(ctx context.Context, writes ...table.Write) error {
	p := t.p
	p.mu.Lock()
	defer p.mu.Unlock()
	s := p.subjectIn(writes)
	if s != nil { // a job commits for many secrets at once
		ctx = withActor(ctx, actorOf(ctx)^uint64(crc32.ChecksumIEEE([]byte(s.path)))<<20)
	}
	if !p.sleep(ctx, 0) {
		return ctx.Err()
	}
	trouble := p.commitTrouble(s)
	switch trouble {
	case stalls:
		p.sleep(ctx, p.upTo(2*time.Minute))
	case crashesBefore:
		p.crash()
	}
	if p.dead() || trouble == isRefused || ctx.Value(tableDownKey{}) == true {
		return errTable
	}
	if err := t.Table.Commit(ctx, writes...); err != nil {
		t.lostRace(s, writes)
		p.unlocked(func() { time.Sleep(2 * time.Millisecond) }) // a retry's random pause then ends after everyone's turn
		return err
	}
	t.landed(s, writes)
	if trouble == crashesAfter {
		p.crash()
	}
	if p.dead() || trouble == losesReply {
		return errTable
	}
	return nil
}

// lostRace fails the life if one condition is never met, as its retries would go on for ever.
func (t faultyTable) lostRace(s *subject, writes []table.Write) {
	const tooMany = 1000
	for _, write := range writes {
		if item, _ := t.Get(context.Background(), write.Item.Key); write.If != table.Any && write.If != item.Rev {
			unmet := condition{write.Item.Key, write.If}
			if t.p.unmet[unmet]++; t.p.unmet[unmet] == tooMany {
				t.p.fail(s, 5, "commits keep failing their condition %q on %v", write.If, write.Item.Key)
			}
		}
	}
}

type condition struct {
	key table.Key
	rev table.Rev
}

func (w *world) subjectIn(writes []table.Write) *subject {
	for _, write := range writes {
		if write.Op != table.Check && strings.HasSuffix(write.Item.Group, "/secrets") {
			return w.byPath[write.Item.Name]
		}
	}
	return nil
}

// landed wakes the pools and the oracle. The keys only say when to look: what has
// happened is for the API to tell.
func (t faultyTable) landed(s *subject, writes []table.Write) {
	p := t.p
	for _, write := range writes {
		p.checkNoLeak(s, "the table", write.Item.Data)
	}
	addsVersion := func(write table.Write) bool {
		return write.Op == table.Put && write.If == table.Absent && strings.Contains(write.Item.Group, "/versions/")
	}
	if s != nil && p.deployment == p.world.deployment && slices.ContainsFunc(writes, addsVersion) {
		p.observe(s)
	}
	for _, other := range p.deployment.running {
		select {
		case other.changed <- struct{}{}:
		default:
		}
	}
}

// Due blocks until something is due, which spares a pool five empty readings a
// second. It hands out one timer at a time, so that workers start in order.
func (t faultyTable) Due(ctx context.Context, until time.Time, yield func(table.Timer) bool) error {
	ahead := max(time.Until(until), 0)
	if ahead == 0 {
		t.awaitTimer(ctx)
	}
	t.p.mu.Lock()
	t.p.sleep(ctx, 0)
	t.p.mu.Unlock()
	return t.Table.Due(ctx, t.p.now().Add(ahead), func(timer table.Timer) bool {
		defer time.Sleep(time.Nanosecond)
		return yield(timer)
	})
}

func (t faultyTable) awaitTimer(ctx context.Context) {
	alarm := time.NewTimer(0)
	defer alarm.Stop()
	for ctx.Err() == nil {
		now, wait := t.p.now(), 24*time.Hour
		_ = t.Table.Due(ctx, now.Add(wait), func(first table.Timer) bool { // it fails only when ctx ends
			wait = first.Due.Sub(now)
			return false
		})
		if wait <= 0 {
			return
		}
		alarm.Reset(time.Until(time.Now().Add(wait).Truncate(step).Add(step * 3 / 2)))
		select {
		case <-alarm.C:
		case <-ctx.Done():
		case <-t.p.changed:
			time.Sleep(time.Until(time.Now().Truncate(step).Add(step * 3 / 4))) // until everyone has had this step's turn
		}
	}
}
