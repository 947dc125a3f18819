package memory_test

import (
	"reflect"
	"testing"
	"testing/synctest"

	"keyturn/internal/table"
	"keyturn/internal/table/memory"
	"keyturn/internal/table/tabletest"
)

func TestConformance(t *testing.T) {
	tabletest.Run(t, func(*testing.T) table.Table { return memory.New() })
}

func TestItemsListsEveryGroupInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tab := memory.New()
		a, b := tabletest.Put("a", "z", "1"), tabletest.Put("b", "y", "2")
		tabletest.Load(t, tab, b, a)
		if got, want := tab.Items(), []table.Item{a.Item, b.Item}; !reflect.DeepEqual(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}
