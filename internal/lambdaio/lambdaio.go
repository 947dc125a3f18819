// Package lambdaio turns the events of API Gateway, SQS and the schedule into
// plain calls.
//
// Lambda freezes a function when its handler returns, and kills it at the
// deadline. So each handler here ends its context early, and waits for all that
// it has started.
package lambdaio

import (
	"context"
	"time"
)

// replyTime is enough to return an error, which says more than a time-out does.
const replyTime = 2 * time.Second

// Tick returns a handler that calls tick for any event. Ticks can repeat, overlap
// and come late, so nothing in the event is worth reading.
func Tick(tick func(context.Context) error) func(context.Context) error {
	return func(ctx context.Context) error {
		ctx, cancel := endEarly(ctx, replyTime)
		defer cancel()
		return tick(ctx)
	}
}

// endEarly keeps back a margin from the deadline, but at most half of the time
// left, so that a function with a short time-out still gets work done.
func endEarly(ctx context.Context, margin time.Duration) (context.Context, context.CancelFunc) {
	deadline, bounded := ctx.Deadline()
	if !bounded {
		return context.WithCancel(ctx)
	}
	return context.WithDeadline(ctx, deadline.Add(-min(margin, time.Until(deadline)/2)))
}
