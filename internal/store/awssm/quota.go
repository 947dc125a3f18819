package awssm

import (
	"context"
	"time"

	"golang.org/x/time/rate"

	"keyturn/internal/fault"
)

// An account and region share 50 writes a second. No second sees more than
// callsPerSecond and callBurst together, which leaves a few for others.
const (
	admittedPerSecond, admittedBurst = 40, 6
	callsPerSecond, callBurst        = 42, 3
)

// quota has two limits. Writes queue at the first, where giving up is harmless.
// The second spaces their calls, which slow answers would otherwise bunch up.
type quota struct{ admitted, calls *rate.Limiter }

func newQuota() quota {
	return quota{rate.NewLimiter(admittedPerSecond, admittedBurst), rate.NewLimiter(callsPerSecond, callBurst)}
}

// admit waits until there is room for all of a write's calls.
func (q quota) admit(ctx context.Context, calls int) error {
	if q.admitted.WaitN(ctx, calls) != nil {
		return fault.WithRetryAfter(fault.Throttled.Errorf("too many writes are waiting for the Secrets Manager quota"), time.Second)
	}
	return nil
}

// pace never refuses, so that the quota stops no write halfway. If ctx ends, the
// call that follows says so.
func (q quota) pace(ctx context.Context) {
	select {
	case <-time.After(q.calls.Reserve().Delay()):
	case <-ctx.Done():
	}
}
