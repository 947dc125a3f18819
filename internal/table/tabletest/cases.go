package tabletest

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"keyturn/internal/fault"
	"keyturn/internal/table"
	"keyturn/internal/testenv/expect"
)

func itemRoundTrips(t *testing.T, tab table.Table) {
	w := Put(table.Wide("g#1"), "naïve/🔑 \"x\"", "\x00\xffdata")
	w.Item.Due, w.Item.Lane = epoch(), "db"
	want := w.Item
	want.Data = slices.Clone(want.Data)
	Load(t, tab, w)
	clear(w.Item.Data) // the table shares no memory with its callers
	clear(get(t, tab, want.Key).Data)
	equal(t, get(t, tab, want.Key), want)
}

func conflictLandsNothing(t *testing.T, tab table.Table) {
	old, fresh := Put("g", "old", "1"), Put("g", "new", "2")
	fresh.Item.Due = epoch()
	Load(t, tab, old)
	for _, op := range []table.Op{table.Put, table.Delete, table.Check} {
		for _, rev := range []table.Rev{table.Absent, table.NewRev()} {
			stale := table.Write{Op: op, Item: Put("g", "old", "3").Item, If: rev}
			wantError(t, tab.Commit(t.Context(), stale), table.ErrConflict)
			wantError(t, tab.Commit(t.Context(), fresh, stale), table.ErrConflict)
		}
	}
	equal(t, list(t, tab, table.Query{Group: "g", Limit: math.MaxInt}), []table.Item{old.Item})
	equal(t, due(t, tab, epoch()), nil)
}

func numbered(group string, n int, data string) []table.Write {
	writes := make([]table.Write, n)
	for i := range writes {
		writes[i] = Put(group, fmt.Sprintf("%04d", i), data)
	}
	return writes
}

func limitsAreReachable(t *testing.T, tab table.Table) {
	Load(t, tab, numbered("many", table.MaxWrites, "")...)
	equal(t, count(t, tab, "many"), table.MaxWrites)

	long, data := strings.Repeat("k", table.MaxKeyBytes), strings.Repeat("d", table.MaxItemBytes)
	w := Put(table.Wide(long[1:]), long, data)
	w.Item.Due, w.Item.Lane = epoch(), long
	Load(t, tab, w)
	equal(t, get(t, tab, w.Item.Key), w.Item)

	Load(t, tab, numbered("big", 4, data)...) // more than one DynamoDB page
	equal(t, len(list(t, tab, table.Query{Group: "big", Limit: 5})), 4)
	equal(t, count(t, tab, "big"), 4)
}

func badInputIsRefused(t *testing.T, tab table.Table) {
	ctx, good := t.Context(), Put("g", "good", "")
	commit := func(writes ...table.Write) error { return tab.Commit(ctx, append(writes, good)...) }
	second := func(_ any, err error) error { return err }
	key := table.Key{Group: "g", Name: "n"}
	for _, c := range []struct {
		err  error
		kind fault.Kind
		says string
	}{
		{commit(Put("", "n", "")), fault.Invalid, "group is empty"},
		{commit(Put("g", "a\x00b", "")), fault.Invalid, "name must be UTF-8"},
		{commit(Put("\xff", "n", "")), fault.Invalid, "group must be UTF-8"},
		{commit(good), fault.Invalid, "twice"},
		{commit(table.Write{Item: table.Item{Key: key}, If: table.Any}), fault.Invalid, "NewRev"},
		{commit(table.Write{Item: table.Item{Key: key, Rev: "r", Lane: "\x00"}}), fault.Invalid, "lane"},
		{commit(table.Write{Op: 9, Item: table.Item{Key: key}}), fault.Invalid, "operation"},
		{commit(Put("g", strings.Repeat("n", table.MaxKeyBytes+1), "")), fault.TooLarge, "limit is 1000"},
		{commit(Put("g", "n", strings.Repeat("d", table.MaxItemBytes+1))), fault.TooLarge, "limit is 389120"},
		{commit(numbered("g", table.MaxWrites, "")...), fault.TooLarge, "101 writes"},
		{commit(numbered("g", 9, strings.Repeat("d", table.MaxItemBytes))...), fault.TooLarge, "limit is 3145728"},
		{second(tab.Get(ctx, table.Key{Group: "g"})), fault.Invalid, "name is empty"},
		{second(tab.Range(ctx, table.Query{Group: "g"})), fault.Invalid, "at least 1"},
		{second(tab.Range(ctx, table.Query{Group: "g", After: "\xff", Limit: 1})), fault.Invalid, "cursor"},
		{second(tab.Count(ctx, "")), fault.Invalid, "group is empty"},
	} {
		if !fault.Is(c.err, c.kind) || !strings.Contains(c.err.Error(), c.says) {
			t.Errorf("got %v, want an error of kind %v that says %q", c.err, c.kind, c.says)
		}
	}
	equal(t, count(t, tab, "g"), 0)
}

func endedContextStopsCalls(t *testing.T, tab table.Table) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	w := Put("g", "n", "")
	wantError(t, tab.Commit(ctx, w), context.Canceled)
	wantError(t, tab.Due(ctx, epoch(), func(table.Timer) bool { return true }), context.Canceled)
	_, err := tab.Get(ctx, w.Item.Key)
	wantError(t, err, context.Canceled)
	_, err = tab.Range(ctx, table.Query{Group: "g", Limit: 1})
	wantError(t, err, context.Canceled)
	equal(t, count(t, tab, "g"), 0)
}

func pagingVisitsEachItemOnce(t *testing.T, tab table.Table) {
	for _, group := range []string{"g", table.Wide("g")} {
		writes := numbered(group, 100, "x")
		Load(t, tab, writes...)
		for _, reverse := range []bool{false, true} {
			q := table.Query{Group: group, Reverse: reverse, Limit: 40}
			for want := range slices.Chunk(writes, q.Limit) {
				page := list(t, tab, q)
				equal(t, len(page), len(want))
				for i, w := range want {
					equal(t, page[i], w.Item)
					q.After = w.Item.Name
				}
			}
			slices.Reverse(writes)
		}
	}
}

func timerNeverFiresEarly(t *testing.T, tab table.Table) {
	w := Put("g", "n", "")
	w.Item.Due = epoch().Add(time.Nanosecond)
	Load(t, tab, w)
	rounded := epoch().Add(time.Millisecond)
	equal(t, due(t, tab, rounded.Add(-time.Nanosecond)), nil)
	equal(t, due(t, tab, rounded), []table.Timer{{Key: w.Item.Key, Due: rounded}})
}

func yieldMayWrite(t *testing.T, tab table.Table) {
	writes := numbered("g", 200, "")
	for i := range writes {
		writes[i].Item.Due = epoch().Add(-time.Duration(i) * time.Second)
	}
	Load(t, tab, writes...)
	const untouched = 5
	left := len(writes)
	expect.OK(t, tab.Due(t.Context(), epoch(), func(timer table.Timer) bool {
		left--
		equal(t, timer.Key, writes[left].Item.Key)
		done := Put("g", timer.Name, strings.Repeat("d", 1000)) // enough to grow a file
		done.If = writes[left].Item.Rev
		Load(t, tab, done)
		return left > untouched
	}))
	equal(t, left, untouched)
	equal(t, len(due(t, tab, epoch())), untouched)
}

func racingWritersLoseNoUpdate(t *testing.T, tab table.Table) {
	const writers, each = 6, 4
	counter := Put("g", "counter", "0")
	Load(t, tab, counter)
	var race errgroup.Group
	race.SetLimit(writers)
	for range writers * each {
		race.Go(func() error {
			for {
				if err := increment(t.Context(), tab, counter.Item.Key); !errors.Is(err, table.ErrConflict) {
					return err
				}
			}
		})
	}
	expect.OK(t, race.Wait())
	equal(t, string(get(t, tab, counter.Item.Key).Data), strconv.Itoa(writers*each))
	equal(t, count(t, tab, "receipts"), writers*each) // none from a loser
}

func increment(ctx context.Context, tab table.Table, key table.Key) error {
	item, err := tab.Get(ctx, key)
	if err != nil {
		return err
	}
	n, err := strconv.Atoi(string(item.Data))
	if err != nil {
		return err
	}
	next := Put(key.Group, key.Name, strconv.Itoa(n+1))
	next.If = item.Rev
	return tab.Commit(ctx, Put("receipts", string(next.Item.Rev), ""), next)
}
