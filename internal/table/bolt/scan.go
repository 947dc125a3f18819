package bolt

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"go.etcd.io/bbolt"

	"keyturn/internal/table"
)

const scanPage = 256

// Scan implements [table.Scannable]. Like Due, it visits between transactions.
func (t *Table) Scan(ctx context.Context, visit func(table.Item) error) error {
	for from := []byte{}; ; {
		page, err := t.itemsFrom(ctx, from)
		if err != nil || len(page) == 0 {
			return err
		}
		for _, item := range page {
			if err := visit(item); err != nil {
				return err
			}
		}
		last := page[len(page)-1]
		from = append(itemKey(last.Group, last.Name), 0)
	}
}

func (t *Table) itemsFrom(ctx context.Context, from []byte) (page []table.Item, err error) {
	err = t.view(ctx, func(b buckets) error {
		c := b.items.Cursor()
		for k, v := c.Seek(from); k != nil && len(page) < scanPage; k, v = c.Next() {
			group, name, _ := strings.Cut(string(k), "\x00")
			item, err := decodeItem(table.Key{Group: group, Name: name}, v)
			if err != nil {
				return err
			}
			page = append(page, item)
		}
		return nil
	})
	return page, err
}

// Snapshot calls read with the table as it stands now, which takes no commits.
// It is a copy beside the file, because a commit that grows the file waits for
// every reader, and read may be as slow as a download.
func (t *Table) Snapshot(read func(table.Scannable) error) error {
	f, err := os.CreateTemp(filepath.Dir(t.db.Path()), ".snapshot-*")
	if err != nil {
		return fmt.Errorf("copy the table: %w", err)
	}
	// A file with no name leaves nothing behind a crash. Windows must close it first.
	if os.Remove(f.Name()) != nil {
		defer func() { _ = os.Remove(f.Name()) }()
	}
	err = t.db.View(func(tx *bbolt.Tx) error {
		_, err := tx.WriteTo(f)
		return err
	})
	if err != nil {
		return errors.Join(fmt.Errorf("copy the table: %w", err), f.Close())
	}
	reuse := func(string, int, os.FileMode) (*os.File, error) { return f, nil }
	db, err := bbolt.Open(f.Name(), 0o600, &bbolt.Options{ReadOnly: true, OpenFile: reuse, NoStatistics: true})
	if err != nil {
		return fmt.Errorf("open the table's copy: %w", err)
	}
	return errors.Join(read(&Table{db: db, commits: commitQueue{turn: make(chan struct{}, 1)}}), db.Close())
}
