package dynamo

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/table"
)

// The waits between attempts add up to 1.3 s on average, and 2.5 s at most.
const (
	maxAttempts  = 8
	firstBackoff = 20 * time.Millisecond
)

// Commit implements [table.Table]. It does its own retrying, because a failed
// condition means "someone else was first" only if no earlier attempt can have
// landed, and the SDK's retries would hide whether one can.
func (t *Table) Commit(ctx context.Context, writes ...table.Write) error {
	if err := table.ValidateCommit(writes); err != nil || len(writes) == 0 {
		return err
	}
	if len(writes) == 1 && writes[0].Op == table.Check {
		return t.check(ctx, writes[0])
	}
	var token string
	mayHaveLanded := false
	for attempt := 1; ; attempt++ {
		if !mayHaveLanded { // otherwise DynamoDB must see the same request again
			token = string(table.NewRev())
		}
		err := t.send(ctx, token, writes)
		if err == nil {
			return nil
		}
		result, failed := classify(err)
		mayHaveLanded = mayHaveLanded || result == unanswered
		switch {
		case result == conditionFailed && mayHaveLanded:
			return t.recognise(ctx, writes)
		case result == conditionFailed:
			return writes[failed].Conflict()
		case result == busy && attempt == maxAttempts && !mayHaveLanded:
			return fault.Throttled.Errorf("%w", t.errorf("write", err))
		case result == rejected || attempt == maxAttempts:
			return t.errorf("write", err)
		}
		if ended := backOff(ctx, attempt); ended != nil {
			return t.errorf("write", errors.Join(ended, err))
		}
	}
}

// check is a commit that writes nothing, for which a read will do.
func (t *Table) check(ctx context.Context, w table.Write) error {
	item, err := t.Get(ctx, w.Item.Key)
	if err != nil && !errors.Is(err, table.ErrNotFound) {
		return err
	}
	if !w.Allows(item.Rev) {
		return w.Conflict()
	}
	return nil
}

// recognise settles a failed condition that our own lost attempt may have
// caused. One item at a revision of ours proves that the whole commit landed.
// Finding none proves nothing, since it may have been overwritten already.
func (t *Table) recognise(ctx context.Context, writes []table.Write) error {
	for _, w := range writes {
		if w.Op != table.Put {
			continue
		}
		item, err := t.Get(ctx, w.Item.Key)
		if err != nil && !errors.Is(err, table.ErrNotFound) {
			return err
		}
		if item.Rev == w.Item.Rev {
			return nil
		}
	}
	return t.errorf("write", errors.New("a reply was lost and the item has changed since, so the write may or may not have landed"))
}

// backOff waits for a random time, so that writers who collided part ways.
func backOff(ctx context.Context, attempt int) error {
	select {
	case <-time.After(rand.N(firstBackoff << (attempt - 1))): //nolint:gosec // jitter guards nothing
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
