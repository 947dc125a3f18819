package sqsqueue_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/aws/aws-sdk-go-v2/service/sqs/types"

	"keyturn/internal/fault"
	"keyturn/internal/queue/sqsqueue"
	"keyturn/internal/table"
	"keyturn/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func timers(n int) []table.Timer {
	all := make([]table.Timer, n)
	for i := range all {
		all[i] = table.Timer{Key: table.Key{Group: `*gro"üp`, Name: strconv.Itoa(i)}, Lane: []string{"", "acme db.internal:5432"}[i%2]}
	}
	return all
}

func TestEveryTimerArrivesInTheGroupOfItsLane(t *testing.T) {
	client := sqs.NewFromConfig(testenv.Moto(t).Config)
	queue, err := client.CreateQueue(t.Context(), &sqs.CreateQueueInput{QueueName: new("lanes")})
	if err != nil {
		t.Fatal(err)
	}
	sent := timers(25)
	if err := sqsqueue.New(client, *queue.QueueUrl).Send(t.Context(), sent...); err != nil {
		t.Fatal(err)
	}
	groups := map[table.Key]string{}
	for range 3 {
		out, err := client.ReceiveMessage(t.Context(), &sqs.ReceiveMessageInput{
			QueueUrl: queue.QueueUrl, MaxNumberOfMessages: 10,
			MessageSystemAttributeNames: []types.MessageSystemAttributeName{types.MessageSystemAttributeNameAll},
		})
		if err != nil {
			t.Fatal(err)
		}
		for _, m := range out.Messages {
			key, err := sqsqueue.Decode(*m.Body)
			if want := fmt.Sprintf(`{"format":1,"group":"*gro\"üp","name":%q}`, key.Name); err != nil || *m.Body != want {
				t.Errorf("body %s (%v), want %s", *m.Body, err, want)
			}
			groups[key] = m.Attributes["MessageGroupId"]
		}
	}
	hashed := regexp.MustCompile(`^[0-9a-f]{32}$`)
	for _, timer := range sent {
		group := groups[timer.Key]
		if !hashed.MatchString(group) || (group == groups[sent[0].Key]) != (timer.Lane == sent[0].Lane) {
			t.Errorf("timer %s in lane %q came in group %q", timer.Name, timer.Lane, group)
		}
	}
}

func TestAMissingQueueIsReported(t *testing.T) {
	moto := testenv.Moto(t)
	err := sqsqueue.New(sqs.NewFromConfig(moto.Config), moto.Endpoint+"/123456789012/missing").Send(t.Context(), timers(12)...)
	if err == nil || !strings.Contains(err.Error(), "12 of 12 messages were not queued") {
		t.Fatalf("got %v", err)
	}
}

// fickleSQS answers 200, and fails the entry for each name as often as it is
// told, which moto cannot be made to do.
type fickleSQS struct {
	mu       sync.Mutex
	failures map[string]int
	accepted map[string]int
}

func (f *fickleSQS) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var in sqs.SendMessageBatchInput
	if json.NewDecoder(r.Body).Decode(&in) != nil || len(in.Entries) == 0 || len(in.Entries) > 10 {
		http.Error(w, "a batch has 1 to 10 entries", http.StatusBadRequest)
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	var failed []types.BatchResultErrorEntry
	for _, entry := range in.Entries {
		if key, _ := sqsqueue.Decode(*entry.MessageBody); f.failures[key.Name] > 0 {
			f.failures[key.Name]--
			failed = append(failed, types.BatchResultErrorEntry{Id: entry.Id, Code: new("InternalError"), Message: new("try again")})
		} else {
			f.accepted[key.Name]++
		}
	}
	_ = json.NewEncoder(w).Encode(map[string]any{"Failed": failed})
}

func sendThrough(t *testing.T, failures map[string]int, n int) (accepted map[string]int, err error) {
	fickle := &fickleSQS{failures: failures, accepted: map[string]int{}}
	server := httptest.NewServer(fickle)
	defer server.Close()
	client := sqs.New(sqs.Options{Region: "us-east-1", BaseEndpoint: &server.URL, Credentials: aws.AnonymousCredentials{}})
	err = sqsqueue.New(client, server.URL+"/queue").Send(t.Context(), timers(n)...)
	return fickle.accepted, err
}

func TestOnlyTheFailedEntriesAreSentAgain(t *testing.T) {
	accepted, err := sendThrough(t, map[string]int{"3": 1, "7": 2, "104": 2}, 105)
	if err != nil {
		t.Fatal(err)
	}
	for _, timer := range timers(105) {
		if accepted[timer.Name] != 1 {
			t.Errorf("timer %s was queued %d times", timer.Name, accepted[timer.Name])
		}
	}
}

func TestAnEntryThatKeepsFailingIsReportedAndStopsNoOther(t *testing.T) {
	accepted, err := sendThrough(t, map[string]int{"3": 1000}, 200)
	if err == nil || !strings.Contains(err.Error(), "1 of 200 messages were not queued: SQS answered InternalError") || len(accepted) != 199 {
		t.Fatalf("queued %d, with the error %v", len(accepted), err)
	}
}

func TestABadMessageIsRefusedWithoutBeingQuoted(t *testing.T) {
	for body, want := range map[string]string{
		`hunter2`:                                   "not a JSON object",
		`{"format":"hunter2"}`:                      "not a JSON object",
		`{"group":"g","name":"hunter2"}`:            "format:",
		`{"format":2,"group":"g","name":"hunter2"}`: "format:",
		`{"format":1,"name":"hunter2"}`:             "names no item",
	} {
		_, err := sqsqueue.Decode(body)
		if !fault.Is(err, fault.Invalid) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q", body, err, want)
		}
	}
}
