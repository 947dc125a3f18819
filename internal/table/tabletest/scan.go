package tabletest

import (
	"errors"
	"fmt"
	"testing"

	"keyturn/internal/table"
	"keyturn/internal/testenv/expect"
)

func scanVisitsEachItemOnce(t *testing.T, tab table.Table) {
	scannable, ok := tab.(table.Scannable)
	if !ok {
		t.Fatalf("%T cannot be scanned", tab)
	}
	unseen := map[table.Key]table.Item{}
	var writes []table.Write
	for i := range 300 { // of 4 KB, so more than one page of any driver
		w := Put([]string{"a", "a/b", table.Wide("a")}[i%3], fmt.Sprint(i), fmt.Sprintf("%4000d", i))
		if i%2 == 0 {
			w.Item.Due, w.Item.Lane = epoch(), "lane"
		}
		writes, unseen[w.Item.Key] = append(writes, w), w.Item
	}
	Load(t, tab, writes...)
	expect.OK(t, scannable.Scan(t.Context(), func(item table.Item) error {
		equal(t, item, unseen[item.Key])
		delete(unseen, item.Key)
		return nil
	}))
	equal(t, len(unseen), 0)

	stop, visits := errors.New("stop"), 0
	wantError(t, scannable.Scan(t.Context(), func(table.Item) error {
		visits++
		Load(t, tab, Put("c", "written by visit", ""))
		return stop
	}), stop)
	equal(t, visits, 1)
}
