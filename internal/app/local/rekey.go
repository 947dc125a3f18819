package local

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"keyturn/internal/backup"
	"keyturn/internal/durable"
	"keyturn/internal/seal"
	"keyturn/internal/table/bolt"
)

// next ends the names of the table and the key that a rekey is making.
const next = ".next"

// Rekey seals a data folder under a new key, which takes the old one's place.
//
// It makes a new key and a new table beside the old. Renaming the table is the
// one step that counts: a crash before it changes nothing, and after it the next
// start puts the key in place. A new file also keeps no page under the old key.
func Rekey(ctx context.Context, dir, keyPath string) (err error) {
	if err := CheckFolder(dir); err != nil {
		return err
	}
	f, err := openFolder(ctx, dir, keyPath)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.table.Close()) }()
	tablePath := filepath.Join(dir, tableFile)
	for _, stale := range []string{tablePath + next, f.keyPath + next} {
		if err := os.Remove(stale); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	if err := f.copyUnderNewKey(ctx, tablePath+next); err != nil {
		return fmt.Errorf("the key was not changed: %w", err)
	}
	if err := durable.Rename(tablePath+next, tablePath); err != nil {
		return err
	}
	return durable.Rename(f.keyPath+next, f.keyPath)
}

func (f *folder) copyUnderNewKey(ctx context.Context, path string) error {
	sealer, err := seal.CreateKeyFile(f.keyPath + next)
	if err != nil {
		return err
	}
	t, err := bolt.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(backup.Rekey(ctx, f.deployment(), backup.Deployment{Table: t, Sealer: sealer}), t.Close())
}

// finishRekey takes up the key that a rekey left, if the table is already under it.
func (f *folder) finishRekey(ctx context.Context) error {
	var err error
	if f.sealer, err = seal.OpenKeyFile(f.keyPath + next); err != nil {
		return seal.ErrWrongKey
	}
	if err := f.deployment().Catalog().CheckKey(ctx); err != nil {
		return err
	}
	return durable.Rename(f.keyPath+next, f.keyPath)
}
