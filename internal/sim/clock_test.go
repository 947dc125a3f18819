package sim

import (
	"context"
	"math/rand/v2"
	"sync/atomic"
	"time"
)

// step is how long a commit or an outside call takes, each way.
//
// Goroutines take turns in the first millisecond of each step. Each sleeps until an
// instant of its own, which the seed decides, and synctest wakes one only when all
// others are blocked. That is how a seed replays its run.
const step = 100 * time.Millisecond

// clock is Keyturn's wall clock. time.Now is the true time.
type clock struct {
	behind atomic.Int64
	// steppedAt has the size of each step back, by its true time.
	steppedAt map[time.Time]time.Duration
}

// now is in whole steps, which hides the small random pauses that Keyturn makes.
func (c *clock) now() time.Time {
	return time.Now().Truncate(step).Add(-time.Duration(c.behind.Load()))
}

type actorKey struct{}

// withActor gives one request's or one worker's calls their own place in each step.
func withActor(ctx context.Context, id uint64) context.Context {
	return context.WithValue(ctx, actorKey{}, id)
}

func actorOf(ctx context.Context) uint64 {
	id, _ := ctx.Value(actorKey{}).(uint64)
	return id
}

// sleep waits for the actor's first turn after d. It reports false if ctx ends first.
func (w *world) sleep(ctx context.Context, d time.Duration) (woke bool) {
	at := time.Now().Add(d).Truncate(step).Add(step)
	var order rand.PCG
	order.Seed(w.seed^uint64(at.UnixNano()), actorOf(ctx))
	timer := time.NewTimer(time.Until(at) + time.Duration(order.Uint64()%uint64(time.Millisecond)))
	defer timer.Stop()
	w.unlocked(func() {
		select {
		case <-timer.C:
		case <-ctx.Done():
		}
	})
	return ctx.Err() == nil
}

// wait is sleep for the story and its people.
func (w *world) wait(d time.Duration) { w.sleep(withActor(w.ctx, uint64(w.next())), d) }

func (w *world) stepClockBack() {
	d := w.upTo(10 * time.Minute)
	w.behind.Add(int64(d))
	w.steppedAt[time.Now().Truncate(step)] += d
	w.disturb(d)
	w.note(nil, "the clock steps back by %s", d)
}
