package seal

import (
	"bytes"
	"context"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"keyturn/internal/durable"
	"keyturn/internal/fault"
)

const (
	saltBytes = 16
	// maxKeyFileBytes keeps a mistaken path from being read whole.
	maxKeyFileBytes = 1024
)

// CreateKeyFile writes a new root key, as 64 hex digits with mode 0600. The
// file appears whole or not at all. If it exists already it is left alone, and
// the error is [os.ErrExist].
func CreateKeyFile(path string) (Sealer, error) {
	root := randomBytes(KeyBytes)
	if err := writeOnce(path, fmt.Appendf(nil, "%x\n", root)); err != nil {
		return nil, fmt.Errorf("create key file %s: %w", path, err)
	}
	return New(rootKey(root)), nil
}

// OpenKeyFile reads a root key. If there is no file the error is [os.ErrNotExist].
func OpenKeyFile(path string) (Sealer, error) {
	text, err := readKeyFile(path)
	if err != nil {
		return nil, fmt.Errorf("read key file: %w", err)
	}
	root, err := hex.DecodeString(string(bytes.TrimSpace(text)))
	if err != nil || len(root) != KeyBytes { // err is dropped because it quotes the file
		return nil, fault.Invalid.Errorf("key file %s must hold %d hex digits and nothing else; check the path, or restore the file from a backup", path, 2*KeyBytes)
	}
	return New(rootKey(root)), nil
}

// rootKey derives each data key from a random salt. The salt is the handle, and
// is a quarter the size of a wrapped key.
type rootKey []byte

func (r rootKey) NewKey(ctx context.Context) (key, handle []byte, err error) {
	handle = randomBytes(saltBytes)
	key, err = r.OpenKey(ctx, handle)
	return key, handle, err
}

func (r rootKey) OpenKey(_ context.Context, handle []byte) ([]byte, error) {
	if len(handle) != saltBytes {
		return nil, ErrWrongKey
	}
	return hkdf.Key(sha256.New, r, handle, "keyturn data key", KeyBytes)
}

func randomBytes(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // never fails
	return b
}

func readKeyFile(path string) ([]byte, error) {
	f, err := os.Open(filepath.Clean(path))
	if err != nil {
		return nil, err
	}
	text, err := io.ReadAll(io.LimitReader(f, maxKeyFileBytes))
	return text, errors.Join(err, f.Close())
}

// writeOnce links a finished file into place, since a rename would overwrite.
func writeOnce(path string, content []byte) error {
	dir := filepath.Dir(path)
	f, err := os.CreateTemp(dir, ".key-*") // mode 0600
	if err != nil {
		return err
	}
	_, err = f.Write(content)
	if err = errors.Join(err, f.Sync(), f.Close()); err == nil {
		err = os.Link(f.Name(), path)
	}
	if err := errors.Join(err, os.Remove(f.Name())); err != nil {
		return err
	}
	return durable.Name(path)
}
