package dynamo_test

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"

	"keyturn/internal/table"
	"keyturn/internal/table/dynamo"
	"keyturn/internal/table/dynamo/dynamotest"
	"keyturn/internal/table/tabletest"
	"keyturn/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestConformance(t *testing.T) {
	tabletest.Run(t, func(t *testing.T) table.Table { return newRig(t).table })
}

// rig is a table on moto, behind an HTTP client that records calls and can
// play tricks on them.
type rig struct {
	table  *dynamo.Table // through the rig
	direct *dynamo.Table // the same table, as another process sees it

	// mu also sends one call at a time: moto's transactions are not isolated.
	mu     sync.Mutex
	tricks []trick // one for each coming call
	calls  []call
}

type trick func(forward func() (*http.Response, error)) (*http.Response, error)

type call struct {
	operation          string
	ClientRequestToken string
	Limit              int
	ConsistentRead     bool
	Item               map[string]map[string]string
}

func newRig(t *testing.T) *rig {
	t.Helper()
	config := testenv.Moto(t).Config
	client := dynamodb.NewFromConfig(config)
	name := dynamotest.CreateTable(t, client)
	r := &rig{direct: dynamo.New(client, name)}
	r.table = dynamo.New(dynamodb.NewFromConfig(config, func(o *dynamodb.Options) { o.HTTPClient = r }), name)
	return r
}

func (r *rig) Do(req *http.Request) (*http.Response, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	body, err := io.ReadAll(req.Body)
	if err != nil {
		return nil, err
	}
	var c call
	_, c.operation, _ = strings.Cut(req.Header.Get("X-Amz-Target"), ".")
	if err := json.Unmarshal(body, &c); err != nil {
		return nil, err
	}
	r.calls = append(r.calls, c)
	req.Body = io.NopCloser(bytes.NewReader(body))
	forward := func() (*http.Response, error) { return http.DefaultTransport.RoundTrip(req) }
	if len(r.tricks) == 0 {
		return forward()
	}
	next := r.tricks[0]
	r.tricks = r.tricks[1:]
	return next(forward)
}

// reply answers in DynamoDB's place.
func reply(status int, body string) trick {
	return func(func() (*http.Response, error)) (*http.Response, error) {
		return &http.Response{StatusCode: status, Header: http.Header{}, ContentLength: -1, Body: io.NopCloser(strings.NewReader(body))}, nil
	}
}

func refuse(code string) trick {
	return reply(http.StatusBadRequest, `{"__type":"com.amazonaws.dynamodb.v20120810#`+code+`"}`)
}

func cancelFor(reason string) trick {
	return reply(http.StatusBadRequest, `{"__type":"com.amazonaws.dynamodb.v20120810#TransactionCanceledException",
		"CancellationReasons":[{"Code":"None"},{"Code":"`+reason+`"}]}`)
}

func hangUp(func() (*http.Response, error)) (*http.Response, error) { return nil, io.ErrUnexpectedEOF }

// landThen lets the call through, and swaps the reply for the outcome of then.
func landThen(then trick) trick {
	return func(forward func() (*http.Response, error)) (*http.Response, error) {
		resp, err := forward()
		if err != nil {
			return nil, err
		}
		_ = resp.Body.Close()
		return then(nil)
	}
}
