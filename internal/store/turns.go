package store

import (
	"context"
	"sync"
)

// turns lets one writer at a time in this process at a document. Racing would
// waste versions where a store has a precondition, and lose fields where it has none.
type turns struct {
	busy sync.Map // from a document's key to a channel that closes when it is free
}

func (t *turns) take(ctx context.Context, key string) (release func(), err error) {
	mine := make(chan struct{})
	for {
		holder, taken := t.busy.LoadOrStore(key, mine)
		if !taken {
			return func() { t.busy.Delete(key); close(mine) }, nil
		}
		free, _ := holder.(chan struct{})
		select {
		case <-free:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}
