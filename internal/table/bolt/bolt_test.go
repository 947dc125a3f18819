package bolt

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.etcd.io/bbolt"

	"keyturn/internal/table"
	"keyturn/internal/table/tabletest"
	"keyturn/internal/testenv/expect"
)

func tempPath(tb testing.TB) string { return filepath.Join(tb.TempDir(), "table.db") }

func open(tb testing.TB, path string) *Table {
	tb.Helper()
	tab, err := Open(path)
	expect.OK(tb, err)
	tb.Cleanup(func() { expect.OK(tb, tab.Close()) })
	return tab
}

// unchanged fails the test if the file differs after do.
func unchanged(t *testing.T, path string, do func()) {
	t.Helper()
	before, err := os.ReadFile(filepath.Clean(path))
	expect.OK(t, err)
	do()
	after, err := os.ReadFile(filepath.Clean(path))
	expect.OK(t, err)
	if !bytes.Equal(before, after) {
		t.Error("the file changed")
	}
}

func TestConformance(t *testing.T) {
	tabletest.Run(t, func(t *testing.T) table.Table { return open(t, tempPath(t)) })
}

func TestReopeningKeepsItemsAndWritesNothing(t *testing.T) {
	path, w := tempPath(t), tabletest.Put("g", "n", "data")
	tab := open(t, path)
	tabletest.Load(t, tab, w)
	expect.OK(t, tab.Close())
	unchanged(t, path, func() {
		tab := open(t, path)
		if got, err := tab.Get(t.Context(), w.Item.Key); !reflect.DeepEqual(got, w.Item) {
			t.Errorf("got %v, %v", got, err)
		}
		expect.OK(t, tab.Close())
	})
}

func TestOnlyTheOwnerMayReadTheFile(t *testing.T) {
	info, err := os.Stat(open(t, tempPath(t)).db.Path())
	expect.OK(t, err)
	if runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("mode is %v", info.Mode())
	}
}

// The lock belongs to an open file, so a second Open here meets it as another process would.
func TestASecondOpenIsRefusedAndChangesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := open(t, tempPath(t)).db.Path()
		unchanged(t, path, func() {
			start := time.Now()
			if _, err := Open(path); !errors.Is(err, ErrLocked) || time.Since(start) > time.Second {
				t.Errorf("got %v after %v", err, time.Since(start))
			}
		})
	})
}

func TestAForeignFileIsRefusedAndLeftAlone(t *testing.T) {
	text, newer := tempPath(t), tempPath(t)
	expect.OK(t, os.WriteFile(text, bytes.Repeat([]byte("notes\n"), 5000), 0o600))
	db, err := bbolt.Open(newer, 0o600, nil)
	expect.OK(t, err)
	expect.OK(t, db.Update(func(tx *bbolt.Tx) error {
		_, err := tx.CreateBucket([]byte("items.2"))
		return err
	}))
	expect.OK(t, db.Close())
	for _, path := range []string{text, newer} {
		unchanged(t, path, func() {
			if _, err := Open(path); err == nil || !strings.Contains(err.Error(), path) {
				t.Errorf("got %v, want an error that names the file", err)
			}
		})
	}
}

func TestWaitingCommitsShareATransactionAndFailAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tab := open(t, tempPath(t))
		before := lastTransaction(t, tab)
		tab.commits.turn <- struct{}{} // as if the disk were busy
		names := []string{"a", "b", "a", "c"}
		errs := make([]error, len(names))
		for i, name := range names {
			go func() {
				errs[i] = tab.Commit(t.Context(), tabletest.Put("receipts", string(table.NewRev()), ""), tabletest.Put("g", name, ""))
			}()
			synctest.Wait()
		}
		<-tab.commits.turn
		synctest.Wait()

		expect.OK(t, errors.Join(errs[0], errs[1], errs[3]))
		if !errors.Is(errs[2], table.ErrConflict) {
			t.Errorf("the second put of a got %v", errs[2])
		}
		if n, err := tab.Count(t.Context(), "receipts"); n != 3 {
			t.Errorf("%d receipts (%v), want 3", n, err)
		}
		if n := lastTransaction(t, tab) - before; n != 1 {
			t.Errorf("%d transactions, want 1", n)
		}
	})
}

func lastTransaction(t *testing.T, tab *Table) (id int) {
	t.Helper()
	expect.OK(t, tab.db.View(func(tx *bbolt.Tx) error {
		id = tx.ID()
		return nil
	}))
	return id
}

func TestAFailedTransactionIsNotAConflict(t *testing.T) {
	tab := open(t, tempPath(t))
	expect.OK(t, tab.Close())
	if err := tab.Commit(t.Context(), tabletest.Put("g", "n", "")); err == nil || errors.Is(err, table.ErrConflict) {
		t.Errorf("got %v", err)
	}
}

func FuzzItemsEncodeAsTheyDecode(f *testing.F) {
	f.Add([]byte("rev\x00\x00\x00data"))
	f.Add([]byte("rev\x00lane\x00\x01\x80"))
	f.Fuzz(func(t *testing.T, value []byte) {
		item, err := decodeItem(table.Key{}, value)
		if err != nil {
			return
		}
		if again, err := decodeItem(table.Key{}, encodeItem(item)); err != nil || !reflect.DeepEqual(again, item) {
			t.Errorf("%v came back as %v, %v", item, again, err)
		}
	})
}

func TestFormatOneStillDecodes(t *testing.T) {
	got, err := decodeItem(table.Key{}, []byte("rev\x00db\x00\x01\x80\x00\x00\x00\x00\x00\x03\xe8data"))
	want := table.Item{Rev: "rev", Lane: "db", Due: time.Unix(1, 0).UTC(), Data: []byte("data")}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}
