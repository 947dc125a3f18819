package local

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"filippo.io/age"

	"keyturn/internal/app"
	"keyturn/internal/backup"
	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/table"
)

// WithFolder calls use with the deployment in a data folder that no server has
// open. A folder that is missing is made.
func WithFolder(ctx context.Context, dir, keyPath string, use func(backup.Deployment) error) error {
	f, err := openFolder(ctx, dir, keyPath)
	if err != nil {
		return err
	}
	return errors.Join(use(f.deployment()), f.table.Close())
}

// CheckFolder fails unless the folder has been served, so that a slip in its name
// does not make an empty one.
func CheckFolder(dir string) error {
	if _, err := os.Stat(filepath.Join(dir, tableFile)); err != nil {
		return fmt.Errorf("%s is not a data folder: %w", dir, err)
	}
	return nil
}

func (f *folder) deployment() backup.Deployment {
	return backup.Deployment{Table: f.table, Sealer: f.sealer}
}

// backup is the server's side of keyturn backup.
func (f *folder) backup(ctx context.Context, c *catalog.Catalog, by catalog.Actor, recipient string) (func(io.Writer) error, error) {
	to, err := age.ParseRecipients(strings.NewReader(recipient))
	if err != nil || len(to) != 1 { // err is dropped because it could quote a private key
		return nil, fault.Invalid.Errorf("recipient: must be one age public key, which begins with age1")
	}
	ticket, err := backup.Announce(ctx, c, by)
	if err != nil {
		return nil, err
	}
	return func(w io.Writer) error {
		return f.table.Snapshot(func(t table.Scannable) error {
			return ticket.Write(ctx, backup.Deployment{Table: t, Sealer: f.sealer}, w, to...)
		})
	}, nil
}

// awaitResume keeps the workers from going over a backlog that they may not touch.
func awaitResume(ctx context.Context, a *app.App) {
	for told := false; ctx.Err() == nil; told = true {
		pause, _ := a.Catalog.Pause(ctx) // each look asks again, and reports a failure
		if pause == nil {
			return
		}
		if !told {
			a.Log.WarnContext(ctx, pause.Refusal().Error())
		}
		select {
		case <-time.After(200 * time.Millisecond):
		case <-ctx.Done():
		}
	}
}
