package lambdaio_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/aws/aws-lambda-go/events"

	"keyturn/internal/lambdaio"
	"keyturn/internal/table"
)

func batchOf(names ...string) (batch events.SQSEvent) {
	for _, name := range names {
		batch.Records = append(batch.Records, events.SQSMessage{MessageId: name, Body: fmt.Sprintf(`{"format":1,"group":"g","name":%q}`, name)})
	}
	return batch
}

func TestEachBadMessageFailsAloneAndLogsNoValue(t *testing.T) {
	var log strings.Builder
	handle := lambdaio.SQS(func(_ context.Context, key table.Key) error {
		switch key.Name {
		case "fails":
			return errors.New("the table is down")
		case "panics":
			panic("hunter2")
		case "overruns":
			return []error{}[len(key.Name)]
		}
		return nil
	}, slog.New(slog.NewTextHandler(&log, nil)))
	batch := batchOf("good", "fails", "panics", "overruns", "fine")
	batch.Records = append(batch.Records, events.SQSMessage{MessageId: "garbled", Body: "hunter2"})

	reply, err := handle(t.Context(), batch)
	var failed []string
	for _, failure := range reply.BatchItemFailures {
		failed = append(failed, failure.ItemIdentifier)
	}
	if want := []string{"fails", "panics", "overruns", "garbled"}; err != nil || !slices.Equal(failed, want) {
		t.Errorf("failed %v (%v), want %v", failed, err, want)
	}
	for _, want := range []string{"look at fails in g: the table is down", "panic of type string", "index out of range", "sqs_test.go", "not a JSON object"} {
		if !strings.Contains(log.String(), want) {
			t.Errorf("the log lacks %q:\n%s", want, &log)
		}
	}
	if strings.Contains(log.String(), "hunter2") {
		t.Errorf("the log holds a value:\n%s", &log)
	}
}

func TestABatchRunsAtOnceAndIsSavedBeforeTheDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var saved atomic.Int32
		handle := lambdaio.SQS(func(ctx context.Context, _ table.Key) error {
			<-ctx.Done()
			time.Sleep(10 * time.Second)
			saved.Add(1)
			return nil
		}, slog.New(slog.DiscardHandler))
		ctx, cancel := context.WithTimeout(t.Context(), 180*time.Second)
		defer cancel()
		began := time.Now()
		reply, err := handle(ctx, batchOf("a", "b", "c"))
		if took := time.Since(began); err != nil || len(reply.BatchItemFailures) != 0 || saved.Load() != 3 || took != 178*time.Second {
			t.Errorf("saved %d of 3 in %v: %v, %v", saved.Load(), took, reply, err)
		}
	})
}

func TestATickEndsInTimeToReportItsError(t *testing.T) {
	for timeout, want := range map[time.Duration]time.Duration{55 * time.Second: 53 * time.Second, time.Second: time.Second / 2} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), timeout)
			defer cancel()
			began := time.Now()
			err := lambdaio.Tick(func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() })(ctx)
			if took := time.Since(began); !errors.Is(err, context.DeadlineExceeded) || took != want {
				t.Errorf("with %v, the tick ended after %v with %v, want %v", timeout, took, err, want)
			}
		})
	}
}
