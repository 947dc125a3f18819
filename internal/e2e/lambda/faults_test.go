package lambda_test

import (
	"encoding/json"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-lambda-go/events"
	"github.com/tidwall/gjson"
	"golang.org/x/sync/errgroup"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

// settle ticks and works until each secret has rotated. Messages may fail on the way.
func (s *stack) settle(old map[string]string) {
	s.t.Helper()
	e2e.Eventually(s.t, "every secret has rotated", func() bool {
		s.deliver(s.tick())
		if int(s.OK("GET /v1/secrets", nil).Get("data.#(version>1)#|#").Int()) == len(old) {
			return true
		}
		time.Sleep(time.Second)
		return false
	})
	s.wantRotatedOnce(old)
}

func TestARotatorKilledInMidBatchLosesNothing(t *testing.T) {
	s := deploy(t, nil)
	old := s.addOverdue(4)
	var puts atomic.Int32
	s.aws.inject(func(c *call, pass func(string) answer) answer {
		a := pass(c.in.Raw)
		if c.operation == "PutSecretValue" && puts.Add(1) == 2 { // the store has the value, and the table does not know
			s.rotator.Kill()
		}
		return a
	})
	jobs := s.tick()
	if s.rotator.Try(events.SQSEvent{Records: jobs}, nil) == nil {
		t.Fatal("the rotator finished its batch")
	}
	s.rotator.Restart(t)
	t.Parallel()    // the dead rotator's leases run out while the other tests run
	s.work(4, jobs) // as SQS would deliver them again
	s.settle(old)
}

func TestThrottledDynamoDBCallsOnlyDelayARotation(t *testing.T) {
	s := deploy(t, nil)
	old := s.addOverdue(3)
	var calls atomic.Int32
	throttle := func(allCommits bool) fault {
		return func(c *call, pass func(string) answer) answer {
			if c.service == "dynamodb" && c.function != "ApiFunction" && (calls.Add(1)%5 == 0 || allCommits && c.operation == "TransactWriteItems") {
				return refusal("ProvisionedThroughputExceededException")
			}
			return pass(c.in.Raw)
		}
	}
	s.aws.inject(throttle(true))
	if failed := s.deliver(s.tick()); len(failed) != len(old) {
		t.Errorf("no commit went through, and only %d messages failed", len(failed))
	}
	s.aws.inject(throttle(false))
	s.settle(old)
}

// failLastEntry answers 200 to each SendMessageBatch, and drops its last entry, so many times.
func failLastEntry(times int32) fault {
	var batches atomic.Int32
	return func(c *call, pass func(string) answer) answer {
		if c.operation != "SendMessageBatch" || batches.Add(1) > times {
			return pass(c.in.Raw)
		}
		entries := c.in.Get("Entries").Value().([]any)
		reply := m{"Successful": []any{}}
		if rest := entries[:len(entries)-1]; len(rest) > 0 {
			body, _ := json.Marshal(m{"QueueUrl": c.in.Get("QueueUrl").Str, "Entries": rest})
			reply["Successful"] = gjson.Get(pass(string(body)).body, "Successful").Value()
		}
		reply["Failed"] = []m{{"Id": entries[len(entries)-1].(m)["Id"], "Code": "InternalError", "SenderFault": false}}
		body, _ := json.Marshal(reply)
		return answer{http.StatusOK, string(body)}
	}
}

func TestAPartlyFailedSendIsRetriedAndThenLeftToTheNextTick(t *testing.T) {
	s := deploy(t, nil)
	old := s.addOverdue(3)
	s.aws.inject(failLastEntry(1))
	if jobs := s.tick(); len(jobs) != 3 {
		t.Fatalf("one failure left %d of 3 messages", len(jobs))
	}
	s.aws.inject(failLastEntry(3))
	if s.scheduler.Try(sample(t, "scheduler"), nil) == nil {
		t.Error("a tick that left a message unsent should fail")
	}
	s.work(2, s.receive())
	s.work(1, s.tick())
	s.wantRotatedOnce(old)
}

func TestOverlappingTicksAndRotatorsMakeOneVersion(t *testing.T) {
	s := deploy(t, nil)
	old := s.addOverdue(3)
	var both sync.WaitGroup
	both.Add(2)
	s.aws.inject(func(c *call, pass func(string) answer) answer {
		if c.operation == "SendMessageBatch" { // neither sends until the other has read the index
			both.Done()
			both.Wait()
		}
		return pass(c.in.Raw)
	})
	together := func(event any, instances ...*testenv.Function) {
		var running errgroup.Group
		for _, f := range instances {
			running.Go(func() error { return f.Try(event, nil) })
		}
		expect.OK(t, running.Wait())
	}
	together(sample(t, "scheduler"), s.scheduler, s.start("SchedulerFunction"))
	s.aws.inject(nil)
	jobs := s.receive()
	together(events.SQSEvent{Records: jobs}, s.rotator, s.start("RotatorFunction"))
	s.work(6, jobs) // and once more, late
	s.wantRotatedOnce(old)
}

func TestABacklogIsNotQueuedAgainAtEveryTick(t *testing.T) {
	s := deploy(t, nil)
	old := s.addOverdue(2)
	for range 3 {
		s.scheduler.Invoke(t, sample(t, "scheduler"), nil)
	}
	s.work(2, s.receive())
	s.wantRotatedOnce(old)
}

func TestARotatorThatRunsOutOfTimeAnswersAndLeavesTheRestDue(t *testing.T) {
	s := deploy(t, nil)
	old := s.addOverdue(2)
	hurried := s.start("RotatorFunction", "AWS_LAMBDA_FUNCTION_TIMEOUT=16") // it stops work 8 s before that
	hurried.Invoke(t, events.SQSEvent{}, nil)
	var stalled atomic.Int32
	answered := make(chan struct{})
	s.aws.inject(func(c *call, pass func(string) answer) answer {
		if c.operation != "DescribeSecret" {
			return pass(c.in.Raw)
		}
		stalled.Add(1)
		<-answered
		return refusal("InternalFailure")
	})
	err := hurried.Try(events.SQSEvent{Records: s.tick()}, nil)
	close(answered)
	if err != nil || stalled.Load() == 0 {
		t.Fatalf("with %d calls stalled, the rotator gave %v", stalled.Load(), err)
	}
	hurried.Kill() // as good as frozen
	s.aws.inject(nil)
	s.work(2, s.tick()) // at once: it holds no lease, and no attempt has failed
	s.wantRotatedOnce(old)
}
