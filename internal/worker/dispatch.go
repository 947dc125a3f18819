package worker

import (
	"context"
	"errors"
	"time"

	"keyturn/internal/table"
)

// Queue carries "look at this item" to the workers.
type Queue interface {
	Send(ctx context.Context, timers ...table.Timer) error
}

// Dispatch queues the items that are due, and returns how many. It changes
// nothing in the table, so whatever it does not reach is still due next time.
func Dispatch(ctx context.Context, t table.Table, q Queue, now time.Time) (queued int, err error) {
	const batch = 500
	var timers []table.Timer
	var failure error
	flush := func() {
		if err := q.Send(ctx, timers...); err != nil {
			failure = err // the next batch may fare better
		} else {
			queued += len(timers)
		}
		timers = nil
	}
	err = t.Due(ctx, now, func(timer table.Timer) bool {
		if timers = append(timers, timer); len(timers) == batch {
			flush()
		}
		return ctx.Err() == nil
	})
	if len(timers) > 0 {
		flush()
	}
	return queued, errors.Join(err, failure)
}
