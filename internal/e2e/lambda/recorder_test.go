package lambda_test

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/aws/aws-sdk-go-v2/service/iam"
	"github.com/tidwall/gjson"

	"keyturn/internal/testenv"
)

// A call is one request that a function made to AWS.
type call struct {
	function, service, operation string
	in, out                      gjson.Result
	needed                       []need
	// status is 0 if the role or a fault kept it from moto.
	status int
}

// A fault may answer a call in AWS's place. pass sends a request's body on to moto.
type fault func(c *call, pass func(body string) answer) answer

type answer struct {
	status int
	body   string
}

func refusal(code string) answer {
	return answer{http.StatusBadRequest, fmt.Sprintf(`{"__type":%q,"message":"said the test"}`, code)}
}

// recorder stands between a stack's functions and moto. It holds each to its role.
type recorder struct {
	stack *stack
	// turn is taken for DynamoDB, as moto's transactions are not isolated.
	turn sync.Mutex

	mu     sync.Mutex
	calls  []*call
	denied []string
	fault  fault
}

// endpoint returns the address of AWS for one function.
func (r *recorder) endpoint(function string) string {
	role := r.stack.template.roleOf(function)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body) // a function that is killed may cut it short
		c := r.parse(function, request, body)
		pass := func(body string) answer { return r.pass(c, w.Header(), request, body) }
		r.mu.Lock()
		inject := r.fault
		i := slices.IndexFunc(c.needed, func(n need) bool { return !role.allows(n) })
		if i >= 0 {
			r.denied = append(r.denied, fmt.Sprint(function, " ", c.needed[i]))
		}
		r.mu.Unlock()
		var a answer
		switch {
		case i >= 0:
			a = refusal("AccessDeniedException")
		case inject != nil:
			a = inject(c, pass)
		default:
			a = pass(string(body))
		}
		r.mu.Lock()
		r.calls = append(r.calls, c)
		r.mu.Unlock()
		w.WriteHeader(a.status)
		_, _ = io.WriteString(w, a.body)
	}))
	r.stack.t.Cleanup(server.Close)
	return server.URL
}

func (r *recorder) parse(function string, request *http.Request, body []byte) *call {
	_, credential, _ := strings.Cut(request.Header.Get("Authorization"), "Credential=")
	scope := strings.Split(credential, "/") // key, date, region, service
	c := &call{function: function, service: scope[3], in: gjson.ParseBytes(body)}
	if _, c.operation, _ = strings.Cut(request.Header.Get("X-Amz-Target"), "."); c.operation == "" {
		form, _ := url.ParseQuery(string(body))
		if form.Get("Action") == "GetAccessKeyLastUsed" { // names a key, and IAM judges by the key's owner
			form.Set("UserName", r.ownerOf(request.Context(), form.Get("AccessKeyId")))
		}
		fields, _ := json.Marshal(map[string]string{"UserName": form.Get("UserName"), "RoleArn": form.Get("RoleArn")})
		c.operation, c.in = form.Get("Action"), gjson.ParseBytes(fields)
	}
	if scope[0] == testenv.AccessKey { // and not an assumed role's, or a key under test
		c.needed = c.needs(r.secretARN)
	}
	return c
}

// ownerOf returns the name of the IAM user that has a key, or "" if none has.
func (r *recorder) ownerOf(ctx context.Context, keyID string) string {
	out, err := iam.NewFromConfig(r.stack.moto.Config).GetAccessKeyLastUsed(ctx, &iam.GetAccessKeyLastUsedInput{AccessKeyId: &keyID})
	if err != nil {
		return ""
	}
	return *out.UserName
}

// secretARN adds to a name the six characters that Secrets Manager does.
func (r *recorder) secretARN(id string) string {
	switch {
	case strings.HasPrefix(id, "arn:"):
		return id
	case id == r.stack.adminSecret():
		return r.stack.template.known["AdminToken"]
	default:
		return "arn:aws:secretsmanager:us-east-1:" + account + ":secret:" + id + "-AbCdEf"
	}
}

func (r *recorder) pass(c *call, header http.Header, original *http.Request, body string) answer {
	if c.service == "dynamodb" {
		r.turn.Lock()
		defer r.turn.Unlock()
	}
	request, _ := http.NewRequest(original.Method, r.stack.moto.Endpoint+original.RequestURI, strings.NewReader(body))
	request.Header = original.Header.Clone()
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return answer{http.StatusBadGateway, err.Error()}
	}
	defer response.Body.Close()
	var text bytes.Buffer
	_, err = text.ReadFrom(response.Body)
	maps.Copy(header, response.Header)
	header.Del("Content-Length") // a fault may change the body
	header.Del("X-Amz-Crc32")
	header.Del("Connection")
	if c.status, c.out = response.StatusCode, gjson.Parse(text.String()); err != nil {
		c.status = 0
	}
	return answer{cmp.Or(c.status, http.StatusBadGateway), text.String()}
}

// inject has every later call go through a fault, which must be safe for
// concurrent use. nil ends that.
func (r *recorder) inject(f fault) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.fault = f
}

// recorded returns the calls that have ended.
func (r *recorder) recorded() []*call {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.calls)
}

// takeDenied returns the calls that a role did not allow. Any that a test has not
// taken by its end fail it.
func (r *recorder) takeDenied() (denied []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	denied, r.denied = r.denied, nil
	return denied
}
