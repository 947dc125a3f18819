package follow

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"time"
)

// ErrReload is in the error when the values are written, and the program has yet to read them.
var ErrReload = errors.New("the program was not reloaded")

// Keeper writes values to an output, and has a program reload after each change.
type Keeper struct {
	Output Output
	// Reload is nil if the program needs no telling.
	Reload func(context.Context) error
	// Wrote is called after each change.
	Wrote func()

	mu    sync.Mutex
	texts Texts
	// delivered is false after a failure of Deliver, which its caller retries.
	delivered bool
	changedAt time.Time
}

// Deliver returns nil once the texts are written and the program has been reloaded.
func (k *Keeper) Deliver(ctx context.Context, texts Texts) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.texts = texts
	err := k.sync(ctx)
	k.delivered = err == nil
	return err
}

// Write writes the texts, and leaves the reload to the Deliver that must follow.
func (k *Keeper) Write(texts Texts) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.texts, k.delivered = texts, false
	_, err := k.write()
	return err
}

// Repair writes the last texts again if they were removed or changed, and sweeps the output.
func (k *Keeper) Repair(ctx context.Context) (err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if time.Since(k.changedAt) >= time.Second { // until then a reader may be halfway through the old folder
		err = k.Output.Sweep()
	}
	if k.delivered {
		err = cmp.Or(k.sync(ctx), err)
	}
	return err
}

// write keeps "a reload is due" on the disk. An agent that starts after a crash or a failed reload finds
// the values up to date, and must not take that to mean that the program has them.
func (k *Keeper) write() (changed bool, err error) {
	changed, err = k.Output.Write(k.texts, func() error {
		if k.Reload == nil {
			return nil
		}
		marker, err := os.OpenFile(k.Output.Marker(), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if errors.Is(err, fs.ErrExist) {
			return nil
		} else if err != nil {
			return err
		}
		return marker.Close()
	})
	if changed {
		k.changedAt = time.Now()
		k.Wrote()
	}
	return changed, err
}

func (k *Keeper) sync(ctx context.Context) error {
	changed, err := k.write()
	if err != nil || k.Reload == nil {
		return err
	}
	if _, err := os.Lstat(k.Output.Marker()); errors.Is(err, fs.ErrNotExist) && !changed {
		return nil
	}
	if err := k.Reload(ctx); err != nil {
		return fmt.Errorf("%w: %w", ErrReload, err)
	}
	if err := os.Remove(k.Output.Marker()); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
