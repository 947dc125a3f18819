package local

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/seal"
	"keyturn/internal/table/bolt"
)

// The files of a data folder.
const (
	tableFile = "keyturn.db"
	keyFile   = "sealing.key"
	TokenFile = "admin.token"
)

// folder is an open data folder, which no other process has.
type folder struct {
	dir     string
	keyPath string
	table   *bolt.Table
	sealer  seal.Sealer
}

// openFolder changes nothing in a folder that it cannot use.
func openFolder(ctx context.Context, dir, keyPath string) (*folder, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("make the data folder: %w", err)
	}
	t, err := bolt.Open(filepath.Join(dir, tableFile))
	if errors.Is(err, bolt.ErrLocked) {
		return nil, fmt.Errorf("the data folder %s is in use by another keyturn process; stop that one, or choose another --data", dir)
	}
	if err != nil {
		return nil, err
	}
	f := &folder{dir: dir, keyPath: cmp.Or(keyPath, filepath.Join(dir, keyFile)), table: t}
	if err := f.loadKey(ctx, f.keyPath); err != nil {
		return nil, errors.Join(err, t.Close())
	}
	return f, nil
}

func (f *folder) loadKey(ctx context.Context, path string) error {
	sealed, err := catalog.HasKey(ctx, f.table)
	if err != nil {
		return err
	}
	f.sealer, err = seal.OpenKeyFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		if sealed {
			return fmt.Errorf("the key file %s is missing, and the secrets in %s cannot be read without it; "+
				"put it back, or name it with --key-file", path, f.dir)
		}
		f.sealer, err = seal.CreateKeyFile(path)
	}
	if err != nil {
		return err
	}
	err = catalog.New(catalog.Config{Table: f.table, Sealer: f.sealer, Now: time.Now}).CheckKey(ctx)
	if errors.Is(err, seal.ErrWrongKey) {
		err = f.finishRekey(ctx)
	}
	if errors.Is(err, seal.ErrWrongKey) {
		return fmt.Errorf("the key file %s is the wrong one: the secrets in %s were sealed under another key", path, f.dir)
	}
	return err
}

// operatorToken returns the first token, and the file that holds it if one does.
func (f *folder) operatorToken() (token, file string, err error) {
	if token = strings.TrimSpace(os.Getenv("KEYTURN_ADMIN_TOKEN")); token != "" {
		return token, "", nil
	}
	file = filepath.Join(f.dir, TokenFile)
	text, err := os.ReadFile(file)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", "", fmt.Errorf("read the first token: %w", err)
	}
	if token = strings.TrimSpace(string(text)); token != "" {
		return token, file, nil
	}
	token = "kt_admin_" + rand.Text()
	if err := os.WriteFile(file, []byte(token+"\n"), 0o600); err != nil {
		return "", "", fmt.Errorf("save the first token: %w", err)
	}
	return token, file, nil
}
