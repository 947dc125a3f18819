package lambdaio

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/aws/aws-lambda-go/events"

	"keyturn/internal/fault"
	"keyturn/internal/queue/sqsqueue"
	"keyturn/internal/table"
)

// saveTime lets a rotation that is cut short record how far it came, which the
// engine gives ten seconds, and then lets the handler reply.
const saveTime = 10*time.Second + replyTime

// SQS returns a handler that calls look for all the messages of a batch at once.
// A message that fails is reported alone, so that SQS delivers only it again.
func SQS(look func(context.Context, table.Key) error, log *slog.Logger) func(context.Context, events.SQSEvent) (events.SQSEventResponse, error) {
	return func(ctx context.Context, batch events.SQSEvent) (events.SQSEventResponse, error) {
		ctx, cancel := endEarly(ctx, saveTime)
		defer cancel()
		errs := make([]error, len(batch.Records))
		var running sync.WaitGroup
		for i, message := range batch.Records {
			running.Go(func() { errs[i] = deliver(ctx, message.Body, look) })
		}
		running.Wait()

		failures := []events.SQSBatchItemFailure{}
		for i, message := range batch.Records {
			if errs[i] != nil {
				log.ErrorContext(ctx, "message failed", "message_id", message.MessageId, "error", errs[i])
				failures = append(failures, events.SQSBatchItemFailure{ItemIdentifier: message.MessageId})
			}
		}
		return events.SQSEventResponse{BatchItemFailures: failures}, nil
	}
}

func deliver(ctx context.Context, body string, look func(context.Context, table.Key) error) error {
	key, err := sqsqueue.Decode(body)
	if err != nil {
		return err
	}
	if err := fault.Contain(func() error { return look(ctx, key) }); err != nil {
		return fmt.Errorf("look at %s in %s: %w", key.Name, key.Group, err)
	}
	return nil
}
