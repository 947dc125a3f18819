// Package durable makes a file's name outlast a power cut, which syncing the
// file does not.
package durable

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
)

// Name returns once the file's entry in its folder is on the disk.
func Name(path string) error {
	if runtime.GOOS == "windows" { // which cannot sync a folder
		return nil
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// Rename puts a file in the place of another.
func Rename(from, to string) error {
	if err := os.Rename(from, to); err != nil {
		return err
	}
	return Name(to)
}
