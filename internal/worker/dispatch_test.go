package worker

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"keyturn/internal/table"
)

type sendFunc func([]table.Timer) error

func (f sendFunc) Send(_ context.Context, timers ...table.Timer) error { return f(timers) }

func TestDispatchSendsWhatIsDueAndGoesOnPastAFailedBatch(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		r.add("due", "db", 1200, 0)
		r.add("later", "db", 5, time.Millisecond)
		full := errors.New("the queue is full")
		var sizes []int
		queue := sendFunc(func(timers []table.Timer) error {
			if sizes = append(sizes, len(timers)); len(sizes) == 1 {
				return full
			}
			return nil
		})
		queued, err := Dispatch(t.Context(), r.table, queue, time.Now())
		if queued != 700 || !errors.Is(err, full) || !slices.Equal(sizes, []int{500, 500, 200}) {
			t.Errorf("queued %d in %v, with %v", queued, sizes, err)
		}
		if queued, err := Dispatch(t.Context(), r.table, queue, time.Now()); queued != 1200 || err != nil {
			t.Errorf("all should still be due, and the next tick queued %d, with %v", queued, err)
		}
	})
}

func TestDispatchStopsWithItsContext(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		r.add("due", "", 1200, 0)
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		if queued, _ := Dispatch(ctx, r.table, sendFunc(func([]table.Timer) error { cancel(); return nil }), time.Now()); queued != 500 {
			t.Errorf("queued %d, want the first batch only", queued)
		}
	})
}

func TestDispatchTellsOfAnUnreadableIndex(t *testing.T) {
	if queued, err := Dispatch(t.Context(), &flaky{}, nil, time.Now()); queued != 0 || err == nil {
		t.Errorf("queued %d, with %v", queued, err)
	}
}
