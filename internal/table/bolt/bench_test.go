package bolt

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"keyturn/internal/table"
	"keyturn/internal/table/tabletest"
	"keyturn/internal/testenv/expect"
)

func timed(i int, due time.Time) table.Write {
	w := tabletest.Put("secrets", fmt.Sprintf("shop/prod/%08d", i), strings.Repeat("d", 400))
	w.Item.Due = due
	return w
}

// filled returns a table of size items, ten of which are due now.
func filled(b *testing.B, size int, now time.Time) *Table {
	b.Helper()
	writes := make([]table.Write, size)
	for i := range writes {
		writes[i] = timed(i, now.Add(time.Duration(i%(size/10))*time.Hour-time.Minute))
	}
	tab := open(b, tempPath(b))
	tabletest.Load(b, tab, writes...)
	return tab
}

func BenchmarkFindTenDue(b *testing.B) {
	for _, size := range []int{1000, 100_000} {
		b.Run(fmt.Sprintf("among=%d", size), func(b *testing.B) {
			now := time.Now()
			tab := filled(b, size, now)
			for b.Loop() {
				found := 0
				err := tab.Due(b.Context(), now, func(table.Timer) bool {
					found++
					return true
				})
				if err != nil || found != 10 {
					b.Fatalf("found %d, %v", found, err)
				}
			}
		})
	}
}

func BenchmarkOpenWith100000Items(b *testing.B) {
	tab := filled(b, 100_000, time.Now())
	path := tab.db.Path()
	expect.OK(b, tab.Close())
	for b.Loop() {
		tab, err := Open(path)
		expect.OK(b, err)
		expect.OK(b, tab.Close())
	}
}

// Each commit is an item with a timer, and its audit event.
func BenchmarkCommit(b *testing.B) {
	for _, writers := range []int{1, 16, 256} {
		b.Run(fmt.Sprintf("writers=%d", writers), func(b *testing.B) {
			tab := open(b, tempPath(b))
			var next atomic.Int64
			var wg sync.WaitGroup
			b.ResetTimer()
			for range writers {
				wg.Go(func() {
					for i := int(next.Add(1)); i <= b.N; i = int(next.Add(1)) {
						event := tabletest.Put("events", fmt.Sprintf("%012d", i), strings.Repeat("e", 200))
						if err := tab.Commit(b.Context(), timed(i, time.Now()), event); err != nil {
							b.Error(err)
						}
					}
				})
			}
			wg.Wait()
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "commits/s")
		})
	}
}
