// Package bolt keeps the table in one bbolt file, for a process that has it to
// itself. A commit is on disk before it returns, and concurrent commits share
// the cost of that.
package bolt

import (
	"errors"
	"fmt"
	"time"

	"keyturn/internal/durable"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// ErrLocked means that another process has the file open.
var ErrLocked = errors.New("another process is using it; stop that process, or choose another folder")

// The number in a bucket's name is the version of its encoding.
const (
	itemsBucket  = "items.1"
	timersBucket = "timers.1"
)

// lockWait lets a process that is just exiting release the file.
const lockWait = time.Second

// Table is a [table.Table] in a file.
type Table struct {
	db      *bbolt.DB
	commits commitQueue
}

// Open opens the file, or creates it with mode 0600. It writes nothing to a
// file that already holds a table.
func Open(path string) (*Table, error) {
	// The free list stays on disk. Leaving it out would save a page a commit,
	// but then every start would have to read the whole file to rebuild it.
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{
		Timeout:      lockWait,
		FreelistType: bbolt.FreelistMapType,
		NoStatistics: true,
	})
	if errors.Is(err, bolterrors.ErrTimeout) {
		err = ErrLocked
	}
	if err != nil {
		return nil, fmt.Errorf("open table %s: %w", path, err)
	}
	if err := prepare(db); err != nil {
		return nil, errors.Join(fmt.Errorf("open table %s: %w", path, err), db.Close())
	}
	return &Table{db: db, commits: commitQueue{turn: make(chan struct{}, 1)}}, nil
}

// Close waits for the transactions in progress, and releases the file.
func (t *Table) Close() error { return t.db.Close() }

// prepare makes the buckets in an empty file, and refuses a file that has others.
func prepare(db *bbolt.DB) error {
	var empty bool
	err := db.View(func(tx *bbolt.Tx) error {
		first, _ := tx.Cursor().First()
		empty = first == nil
		if b := bucketsOf(tx); !empty && (b.items == nil || b.timers == nil) {
			return errors.New("the file was written by another program, or by a newer Keyturn")
		}
		return nil
	})
	if err != nil || !empty {
		return err
	}
	if err := db.Update(createBuckets); err != nil {
		return err
	}
	return durable.Name(db.Path())
}

func createBuckets(tx *bbolt.Tx) error {
	for _, name := range []string{itemsBucket, timersBucket} {
		if _, err := tx.CreateBucket([]byte(name)); err != nil {
			return err
		}
	}
	return nil
}

// buckets is the table as one transaction sees it.
type buckets struct{ items, timers *bbolt.Bucket }

func bucketsOf(tx *bbolt.Tx) buckets {
	return buckets{tx.Bucket([]byte(itemsBucket)), tx.Bucket([]byte(timersBucket))}
}
