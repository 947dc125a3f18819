package e2e

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidwall/gjson"
)

// Client calls a deployment with one token. It knows nothing of Keyturn's own types.
type Client struct {
	T          testing.TB
	URL, Token string
	Header     http.Header
	HTTP       *http.Client
}

// NewClient returns a client that keeps enough connections for a load.
func NewClient(t testing.TB, url, token string) *Client {
	transport := &http.Transport{MaxIdleConnsPerHost: 256}
	t.Cleanup(transport.CloseIdleConnections)
	return &Client{t, url, token, http.Header{}, &http.Client{Transport: transport, Timeout: 2 * time.Minute}}
}

// As returns a client with another token.
func (c *Client) As(token string) *Client {
	other := *c
	other.Token = token
	return &other
}

// With returns a client that sends one more header.
func (c *Client) With(name, value string) *Client {
	other := *c
	other.Header = c.Header.Clone()
	other.Header.Add(name, value)
	return &other
}

// For returns a client that reports to a subtest.
func (c *Client) For(t testing.TB) *Client {
	other := *c
	other.T = t
	return &other
}

// M is a JSON object, for writing a body.
type M = map[string]any

// Reply is an answer, whose fields Get finds by a path such as "data.0.id".
type Reply struct {
	gjson.Result
	Status int
	Header http.Header
	// Body is for an answer that is not JSON.
	Body string

	t       testing.TB
	request string
}

// Try sends a request such as "GET /v1/secrets". A string body goes as it is, nil
// is none, and anything else goes as JSON. It may be called from any goroutine.
func (c *Client) Try(request string, body any) (Reply, error) {
	text, isText := body.(string)
	if !isText && body != nil {
		encoded, err := json.Marshal(body)
		if err != nil {
			return Reply{}, err
		}
		text = string(encoded)
	}
	method, path, _ := strings.Cut(request, " ")
	req, err := http.NewRequest(method, c.URL+path, strings.NewReader(text))
	if err != nil {
		return Reply{}, err
	}
	if req.Header = c.Header.Clone(); c.Token != "" {
		req.Header.Set("Authorization", "Bearer "+c.Token)
	}
	resp, err := c.HTTP.Do(req)
	if err != nil {
		return Reply{}, err
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	text = string(answer)
	return Reply{gjson.Parse(strings.TrimSpace(text)), resp.StatusCode, resp.Header, text, c.T, request}, err
}

// Do is Try for a request that must be answered.
func (c *Client) Do(request string, body any) Reply {
	c.T.Helper()
	reply, err := c.Try(request, body)
	if err != nil {
		c.T.Fatalf("%s: %v", request, err)
	}
	return reply
}

// OK is Do for a request that must succeed.
func (c *Client) OK(request string, body any) Reply {
	c.T.Helper()
	return c.Do(request, body).Is(http.StatusOK, http.StatusCreated, http.StatusAccepted, http.StatusNoContent)
}

// Is fails the test unless the status is one of these.
func (r Reply) Is(statuses ...int) Reply {
	r.t.Helper()
	if !slices.Contains(statuses, r.Status) {
		r.t.Fatalf("%.200s: got %d, want %v: %.1000s", r.request, r.Status, statuses, r.Raw)
	}
	return r
}

// Has fails the test unless the field, as text, is what want prints as.
func (r Reply) Has(field string, want any) Reply {
	r.t.Helper()
	if got := r.Get(field); !got.Exists() || got.String() != fmt.Sprint(want) {
		r.t.Fatalf("%.200s: %s is %s, want %v, in %.1000s", r.request, field, got.Raw, want, r.Raw)
	}
	return r
}

// Mentions fails the test unless the field holds each of the texts.
func (r Reply) Mentions(field string, texts ...string) Reply {
	r.t.Helper()
	for _, text := range texts {
		if !strings.Contains(r.Text(field), text) {
			r.t.Fatalf("%.200s: %s does not mention %q, in %.1000s", r.request, field, text, r.Raw)
		}
	}
	return r
}

// Fails checks an error's status, and that its message holds each of the texts.
func (r Reply) Fails(status int, texts ...string) Reply {
	r.t.Helper()
	return r.Is(status).Mentions("error.request_id", "req_").Mentions("error.message", texts...)
}

// Text returns a field as text.
func (r Reply) Text(field string) string { return r.Get(field).String() }

// All returns the items of every page of a listing.
func (c *Client) All(path string) (items []gjson.Result) {
	c.T.Helper()
	separator := "?"
	if strings.Contains(path, "?") {
		separator = "&"
	}
	for cursor, more := "", true; more; {
		page := c.OK("GET "+path+separator+"limit=1000&cursor="+cursor, nil)
		items = append(items, page.Get("data").Array()...)
		cursor, more = page.Text("cursor"), page.Get("has_more").Bool()
	}
	return items
}

// Policy makes a rotation policy, with a name of its own, and returns its id.
func (c *Client) Policy(fields M) string {
	c.T.Helper()
	body := M{"name": "policy-" + rand.Text()}
	maps.Copy(body, fields)
	return c.OK("POST /v1/rotation/policies", body).Text("id")
}

// Value returns a secret's current value, as text.
func (c *Client) Value(path string) string {
	c.T.Helper()
	return c.OK("GET /v1/secrets/"+path, nil).Text("data")
}

// Rotate asks for a rotation, and returns it once it has succeeded or an attempt has failed.
func (c *Client) Rotate(request M) Reply {
	c.T.Helper()
	id := c.Do("POST /v1/rotate", request).Is(http.StatusAccepted).Text("id")
	return c.Await("/v1/rotations/"+id, func(r Reply) bool { return r.Text("status") != "pending" || r.Text("error") != "" })
}

// AwaitVersion returns a secret's description once it has reached a version.
func (c *Client) AwaitVersion(path string, version int) Reply {
	c.T.Helper()
	return c.Await("/v1/status/"+path, func(r Reply) bool { return r.Get("version").Int() >= int64(version) })
}

// Await gets a path until its answer passes.
func (c *Client) Await(path string, passes func(Reply) bool) (reply Reply) {
	c.T.Helper()
	if !eventually(func() bool { reply = c.Do("GET "+path, nil); return passes(reply) }) {
		c.T.Fatalf("GET %s never gave what was awaited; at last it gave %.1000s", path, reply.Raw)
	}
	return reply
}

// Eventually waits for something to come true.
func Eventually(t testing.TB, what string, isTrue func() bool) {
	t.Helper()
	if !eventually(isTrue) {
		t.Fatalf("waited in vain until %s", what)
	}
}

// eventually's limit only ends a test that would hang. It measures nothing. It asks
// less often as a wait goes on, to leave the processor to other tests.
func eventually(isTrue func() bool) bool {
	for began := time.Now(); !isTrue(); {
		waited := time.Since(began)
		if waited > 90*time.Second {
			return false
		}
		time.Sleep(min(20*time.Millisecond+waited/50, 200*time.Millisecond))
	}
	return true
}
