package rotation

import (
	"context"

	"keyturn/internal/catalog"
)

// paused reports whether work must be left for later. Not knowing counts as yes.
func (e *Engine) paused(ctx context.Context) bool {
	pause, err := e.Catalog.Pause(ctx)
	return pause != nil || err != nil
}

// under returns the description as it reads during a pause, which may be nil.
func (d Description) under(pause *catalog.Pause) Description {
	if d.Pause = pause; pause != nil && d.Status != StatusError {
		d.Status = StatusPaused
	}
	return d
}
