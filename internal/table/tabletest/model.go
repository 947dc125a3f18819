package tabletest

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"keyturn/internal/table"
	"keyturn/internal/testenv/expect"
)

const modelSteps = 150

// model is the contract in its plainest form. It shares no code with a driver.
type model map[table.Key]table.Item

// agreesWithModel draws each step from a fixed seed, so a failure repeats.
func agreesWithModel(t *testing.T, tab table.Table) {
	m := model{}
	for step := range modelSteps {
		m.commit(t, tab, rapid.Custom(m.drawWrites).Example(step))
		q := rapid.Custom(drawQuery).Example(step)
		switch step % 10 {
		case 0:
			m.checkDue(t, tab, rapid.Custom(drawTime).Example(step))
		case 1:
			equal(t, count(t, tab, q.Group), len(m.list(table.Query{Group: q.Group, Limit: len(m)})))
		case 2, 3, 4, 5:
			equal(t, list(t, tab, q), m.list(q))
		}
	}
	for key, item := range m {
		equal(t, get(t, tab, key), item)
	}
}

func (m model) commit(t *testing.T, tab table.Table, writes []table.Write) {
	err := tab.Commit(t.Context(), writes...)
	if slices.ContainsFunc(writes, func(w table.Write) bool { return w.If != table.Any && w.If != m[w.Item.Key].Rev }) {
		wantError(t, err, table.ErrConflict)
		return
	}
	expect.OK(t, err)
	for _, w := range writes {
		if w.Op == table.Put {
			m[w.Item.Key] = w.Item
		}
		if w.Op == table.Delete {
			delete(m, w.Item.Key)
			_, err := tab.Get(t.Context(), w.Item.Key)
			wantError(t, err, table.ErrNotFound)
		}
	}
}

func (m model) list(q table.Query) (items []table.Item) {
	direction := 1
	if q.Reverse {
		direction = -1
	}
	for item := range maps.Values(m) {
		past := q.After == "" || strings.Compare(item.Name, q.After) == direction
		if item.Group == q.Group && strings.HasPrefix(item.Name, q.Prefix) && past {
			items = append(items, item)
		}
	}
	slices.SortFunc(items, func(a, b table.Item) int { return direction * strings.Compare(a.Name, b.Name) })
	return items[:min(len(items), q.Limit)]
}

func (m model) checkDue(t *testing.T, tab table.Table, until time.Time) {
	var want []table.Timer
	for key, item := range m {
		if !item.Due.IsZero() && !item.Due.After(until) {
			want = append(want, table.Timer{Key: key, Due: item.Due, Lane: item.Lane})
		}
	}
	got := due(t, tab, until)
	if !slices.IsSortedFunc(got, func(a, b table.Timer) int { return a.Due.Compare(b.Due) }) {
		t.Fatalf("timers are out of order: %v", got)
	}
	// The order of timers that are due together is the driver's own.
	byKey := func(a, b table.Timer) int { return cmp.Or(cmp.Compare(a.Group, b.Group), cmp.Compare(a.Name, b.Name)) }
	slices.SortFunc(got, byKey)
	slices.SortFunc(want, byKey)
	equal(t, got, want)
}

func (m model) drawWrites(t *rapid.T) []table.Write {
	key := func(w table.Write) table.Key { return w.Item.Key }
	return rapid.SliceOfNDistinct(rapid.Custom(m.drawWrite), 0, 4, key).Draw(t, "writes")
}

func (m model) drawWrite(t *rapid.T) table.Write {
	w := Put(drawGroup(t), drawName(t, 1, 3), string(rapid.SliceOf(rapid.Byte()).Draw(t, "data")))
	current := m[w.Item.Key].Rev
	w.Op = oneOf(t, table.Put, table.Put, table.Put, table.Delete, table.Check)
	w.If = oneOf(t, current, current, current, table.Any, current, table.Absent, "stale")
	w.Item.Due = oneOf(t, drawTime(t), time.Time{})
	w.Item.Lane = oneOf(t, "", "db")
	return w
}

func drawQuery(t *rapid.T) table.Query {
	return table.Query{
		Group:   drawGroup(t),
		Prefix:  drawName(t, 0, 1),
		After:   drawName(t, 0, 2),
		Reverse: oneOf(t, false, true),
		Limit:   oneOf(t, 100, 3, 1),
	}
}

// Groups are prefixes of each other, and one looks like another's partition.
func drawGroup(t *rapid.T) string {
	return oneOf(t, "g", table.Wide("g"), "ga", table.Wide("g#0"))
}

// Names are few, so that they collide, and reach both ends of the byte order.
func drawName(t *rapid.T, shortest, longest int) string {
	letters := rapid.SampledFrom([]rune{'a', 'b', '\x01', '\uffff', '\U0010ffff'})
	return rapid.StringOfN(letters, shortest, longest, -1).Draw(t, "name")
}

// Times lie on both sides of 1970.
func drawTime(t *rapid.T) time.Time {
	return time.UnixMilli(rapid.Int64Range(-300, 300).Draw(t, "millis")).UTC()
}

func oneOf[T any](t *rapid.T, choices ...T) T { return rapid.SampledFrom(choices).Draw(t, "choice") }
