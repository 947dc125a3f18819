// Package tabletest holds every driver to the contract of [table.Table].
package tabletest

import (
	"errors"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"keyturn/internal/table"
	"keyturn/internal/testenv/expect"
)

// Run runs the suite. open returns an empty table whose due index does not lag.
func Run(t *testing.T, open func(*testing.T) table.Table) {
	t.Helper()
	for _, test := range []struct {
		name string
		run  func(*testing.T, table.Table)
	}{
		{"an item reads back as it was written", itemRoundTrips},
		{"a conflict lands nothing", conflictLandsNothing},
		{"what is at a limit is stored", limitsAreReachable},
		{"bad input is refused and changes nothing", badInputIsRefused},
		{"an ended context stops every call", endedContextStopsCalls},
		{"paging visits each item once", pagingVisitsEachItemOnce},
		{"a timer never fires early", timerNeverFiresEarly},
		{"timers come in order while yield writes", yieldMayWrite},
		{"racing writers lose no update", racingWritersLoseNoUpdate},
		{"a scan visits each item once", scanVisitsEachItemOnce},
		{"random calls agree with a model", agreesWithModel},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(t, open(t)) })
	}
}

// Put returns a write that creates an item.
func Put(group, name, data string) table.Write {
	return table.Write{Item: table.Item{
		Key:  table.Key{Group: group, Name: name},
		Rev:  table.NewRev(),
		Data: append([]byte(nil), data...),
	}}
}

// Load commits any number of writes, and stops the test if one fails.
func Load(tb testing.TB, tab table.Table, writes ...table.Write) {
	tb.Helper()
	for chunk := range slices.Chunk(writes, table.MaxWrites) {
		expect.OK(tb, tab.Commit(tb.Context(), chunk...))
	}
}

func epoch() time.Time { return time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC) }

func wantError(t testing.TB, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

func equal[T any](t testing.TB, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("-want +got:\n%s", cmp.Diff(want, got))
	}
}

func get(t testing.TB, tab table.Table, key table.Key) table.Item {
	t.Helper()
	item, err := tab.Get(t.Context(), key)
	expect.OK(t, err)
	return item
}

func list(t testing.TB, tab table.Table, q table.Query) []table.Item {
	t.Helper()
	items, err := tab.Range(t.Context(), q)
	expect.OK(t, err)
	return items
}

func count(t testing.TB, tab table.Table, group string) int {
	t.Helper()
	n, err := tab.Count(t.Context(), group)
	expect.OK(t, err)
	return n
}

func due(t testing.TB, tab table.Table, until time.Time) (timers []table.Timer) {
	t.Helper()
	expect.OK(t, tab.Due(t.Context(), until, func(timer table.Timer) bool {
		timers = append(timers, timer)
		return true
	}))
	return timers
}
