// Package sqsqueue carries "look at this item" from the scheduler and the API
// to the rotator, on a standard SQS queue.
//
// A message is only a hint. The timer stays in the table, so a message may be
// lost, late or doubled.
package sqsqueue

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/aws/aws-sdk-go-v2/service/sqs/types"
	"golang.org/x/sync/errgroup"

	"keyturn/internal/table"
)

const (
	batchSize    = 10 // the most that SQS takes
	parallel     = 8
	maxAttempts  = 3
	firstBackoff = 50 * time.Millisecond
)

// Queue is safe for concurrent use.
type Queue struct {
	client *sqs.Client
	url    string
}

// New returns the queue at this URL, which must exist. It makes no call.
func New(client *sqs.Client, url string) *Queue { return &Queue{client, url} }

// Send queues a message for each timer. One batch that fails does not stop the
// others, so after an error some messages may have been sent.
func (q *Queue) Send(ctx context.Context, timers ...table.Timer) error {
	var batches errgroup.Group
	var unsent atomic.Int64
	batches.SetLimit(parallel)
	for batch := range slices.Chunk(timers, batchSize) {
		batches.Go(func() error {
			left, err := q.sendBatch(ctx, entriesOf(batch))
			unsent.Add(int64(left))
			return err
		})
	}
	if err := batches.Wait(); err != nil {
		return fmt.Errorf("%d of %d messages were not queued: %w", unsent.Load(), len(timers), err)
	}
	return nil
}

// Drained reports whether no message is waiting for a worker. SQS's count may be
// a minute old.
func (q *Queue) Drained(ctx context.Context) (bool, error) {
	const waiting = types.QueueAttributeNameApproximateNumberOfMessages
	out, err := q.client.GetQueueAttributes(ctx, &sqs.GetQueueAttributesInput{QueueUrl: &q.url, AttributeNames: []types.QueueAttributeName{waiting}})
	if err != nil {
		return false, fmt.Errorf("count the messages on the queue: %w", err)
	}
	return out.Attributes[string(waiting)] == "0", nil
}

type entry = types.SendMessageBatchRequestEntry

func entriesOf(timers []table.Timer) []entry {
	entries := make([]entry, len(timers))
	for i, t := range timers {
		entries[i] = entry{Id: new(strconv.Itoa(i)), MessageBody: new(encode(t.Key)), MessageGroupId: new(groupID(t.Lane))}
	}
	return entries
}

// sendBatch retries the entries that fail inside a 200, which the SDK does not.
func (q *Queue) sendBatch(ctx context.Context, entries []entry) (unsent int, err error) {
	for attempt := 1; ; attempt++ {
		out, err := q.client.SendMessageBatch(ctx, &sqs.SendMessageBatchInput{QueueUrl: &q.url, Entries: entries})
		if err != nil {
			return len(entries), err
		}
		if entries = failedOf(entries, out.Failed); len(entries) == 0 {
			return 0, nil
		}
		if attempt == maxAttempts || !backOff(ctx, attempt) {
			first := out.Failed[0]
			return len(entries), fmt.Errorf("SQS answered %s: %s", aws.ToString(first.Code), aws.ToString(first.Message))
		}
	}
}

func failedOf(entries []entry, failures []types.BatchResultErrorEntry) []entry {
	return slices.DeleteFunc(entries, func(e entry) bool {
		return !slices.ContainsFunc(failures, func(f types.BatchResultErrorEntry) bool { return aws.ToString(f.Id) == *e.Id })
	})
}

// backOff reports whether it waited the whole time.
func backOff(ctx context.Context, attempt int) bool {
	select {
	case <-time.After(rand.N(firstBackoff << (attempt - 1))):
		return true
	case <-ctx.Done():
		return false
	}
}
