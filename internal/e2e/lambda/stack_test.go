// Package lambda_test runs the three built functions under the Lambda runtime
// interface emulator, against moto. The tests play the parts of API Gateway, the
// schedule, and the poller between SQS and the rotator.
package lambda_test

import (
	"crypto/rand"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"keyturn/internal/e2e"
	"keyturn/internal/table/dynamo/dynamotest"
	"keyturn/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// stack is what template.yaml deploys.
type stack struct {
	*e2e.Client
	t                       *testing.T
	api, scheduler, rotator *testenv.Function
	dynamo                  *dynamodb.Client
	sqs                     *sqs.Client
	manager                 *secretsmanager.Client
	table, queue            string
	prefix                  string              // of this stack's names in Secrets Manager
	received                []events.SQSMessage // all that the queue has carried
}

func deploy(t *testing.T, token string) *stack {
	moto := testenv.Moto(t)
	s := &stack{
		t: t, prefix: "app-" + rand.Text() + "/",
		dynamo: dynamodb.NewFromConfig(moto.Config), sqs: sqs.NewFromConfig(moto.Config), manager: secretsmanager.NewFromConfig(moto.Config),
	}
	s.table = dynamotest.CreateTable(t, s.dynamo)
	s.queue = *must(s.sqs.CreateQueue(t.Context(), &sqs.CreateQueueInput{
		QueueName: &s.table, Attributes: map[string]string{"VisibilityTimeout": "1080"},
	}))(t).QueueUrl
	key := must(kms.NewFromConfig(moto.Config).CreateKey(t.Context(), &kms.CreateKeyInput{}))(t)
	signing := must(kms.NewFromConfig(moto.Config).CreateKey(t.Context(), &kms.CreateKeyInput{KeySpec: "RSA_2048", KeyUsage: "SIGN_VERIFY"}))(t)
	admin := must(s.manager.CreateSecret(t.Context(), &secretsmanager.CreateSecretInput{Name: &s.table, SecretString: &token}))(t)

	settings := map[string]string{
		"KEYTURN_TABLE": s.table, "KEYTURN_QUEUE_URL": s.queue,
		"KEYTURN_KMS_KEY": *key.KeyMetadata.Arn, "KEYTURN_ADMIN_TOKEN_SECRET": *admin.ARN,
		"KEYTURN_SIGNING_KEY": *signing.KeyMetadata.Arn, "KEYTURN_ISSUER": "https://keyturn.invalid",
	}
	env := append(moto.Env(), "AWS_ENDPOINT_URL_DYNAMODB="+oneAtATime(t, moto.Endpoint))
	start := func(pkg, resource string) *testenv.Function {
		return testenv.Lambda(t, pkg, slices.Concat(env, readTemplate(t).environment(t, resource, settings))...)
	}
	s.api = start("./functions/api", "ApiFunction")
	s.scheduler = start("./functions/scheduler", "SchedulerFunction")
	s.rotator = start("./functions/rotator", "RotatorFunction")
	s.Client = e2e.NewClient(t, "https://keyturn.invalid", token)
	s.HTTP.Transport = gateway{s.api}
	return s
}

// oneAtATime returns an endpoint that takes turns at moto, whose transactions
// are not isolated as DynamoDB's are.
func oneAtATime(t *testing.T, endpoint string) string {
	proxy := httputil.NewSingleHostReverseProxy(must(url.Parse(endpoint))(t))
	var turn sync.Mutex
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		turn.Lock()
		defer turn.Unlock()
		proxy.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	return server.URL
}

// tick runs the scheduler, and takes what is then on the queue.
func (s *stack) tick() []events.SQSMessage {
	s.t.Helper()
	s.scheduler.Invoke(s.t, sample(s.t, "scheduler"), nil)
	return s.receive()
}

func (s *stack) receive() (messages []events.SQSMessage) {
	s.t.Helper()
	for {
		out := must(s.sqs.ReceiveMessage(s.t.Context(), &sqs.ReceiveMessageInput{QueueUrl: &s.queue, MaxNumberOfMessages: 10}))(s.t)
		if len(out.Messages) == 0 {
			s.received = append(s.received, messages...)
			return messages
		}
		for _, m := range out.Messages {
			messages = append(messages, events.SQSMessage{MessageId: *m.MessageId, Body: *m.Body, EventSource: "aws:sqs"})
		}
	}
}

// deliver hands messages to the rotator, and returns the ids of those that failed.
func (s *stack) deliver(messages []events.SQSMessage) (failed []string) {
	s.t.Helper()
	for batch := range slices.Chunk(messages, 10) {
		var reply events.SQSEventResponse
		s.rotator.Invoke(s.t, events.SQSEvent{Records: batch}, &reply)
		for _, failure := range reply.BatchItemFailures {
			failed = append(failed, failure.ItemIdentifier)
		}
	}
	return failed
}

// work is deliver for n messages that must all succeed.
func (s *stack) work(n int, messages []events.SQSMessage) {
	s.t.Helper()
	if len(messages) != n {
		s.t.Fatalf("the queue held %d messages, want %d: %v", len(messages), n, messages)
	}
	if failed := s.deliver(messages); len(failed) > 0 {
		s.t.Fatalf("messages failed: %v", failed)
	}
}

func (s *stack) purge() {
	s.t.Helper()
	must(s.sqs.PurgeQueue(s.t.Context(), &sqs.PurgeQueueInput{QueueUrl: &s.queue}))(s.t)
}

func sample(t *testing.T, function string) []byte {
	t.Helper()
	return must(os.ReadFile(filepath.Join(testenv.Root(), "events", function+".json")))(t)
}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}
