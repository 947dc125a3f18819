// Package events tests and measures what Keyturn tells others: webhooks, the event
// bus, the audit export, and metrics.
package events

import (
	"crypto/rand"
	"io"
	"maps"
	"net/http"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/tidwall/gjson"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

type m = e2e.M

func serve(t testing.TB, env ...string) *e2e.Server {
	return e2e.Serve(t, append(env, "KEYTURN_CA_FILE="+testenv.TLS(t).CAFile)...)
}

// receiver keeps the deliveries that it has answered with success.
type receiver struct {
	t   testing.TB
	url string
	// down makes it answer 503, and hung makes it never answer.
	down, hung atomic.Bool

	mu  sync.Mutex
	got []delivery
}

type delivery struct {
	gjson.Result
	body   string
	header http.Header
}

func newReceiver(t testing.TB) *receiver {
	r := &receiver{t: t}
	r.url = testenv.TLS(t).Serve(t, r).URL + "/hook-path-canary"
	return r
}

func (r *receiver) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	body, _ := io.ReadAll(req.Body)
	switch {
	case r.hung.Load():
		<-req.Context().Done()
	case r.down.Load():
		w.WriteHeader(http.StatusServiceUnavailable)
	default:
		r.mu.Lock()
		defer r.mu.Unlock()
		r.got = append(r.got, delivery{gjson.ParseBytes(body), string(body), req.Header})
	}
}

// subscribe makes a webhook for all events, unless the fields say otherwise.
func (r *receiver) subscribe(c *e2e.Client, fields m) e2e.Reply {
	r.t.Helper()
	body := m{"name": rand.Text(), "url": r.url, "filters": m{}}
	maps.Copy(body, fields)
	return c.Do("POST /v1/webhooks", body).Is(http.StatusCreated)
}

// await returns the deliveries, oldest event first, once there are n.
func (r *receiver) await(n int) (got []delivery) {
	r.t.Helper()
	e2e.Eventually(r.t, "the deliveries have come", func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		if len(r.got) >= n {
			got = slices.Clone(r.got)
		}
		return len(r.got) >= n
	})
	slices.SortStableFunc(got, func(a, b delivery) int { return strings.Compare(a.Get("event_id").Str, b.Get("event_id").Str) })
	return got
}

// complaining returns the URL of an adapter that always fails with this error.
func complaining(t testing.TB, text string) string {
	return testenv.TLS(t).Serve(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, `{"error":"`+text+`"}`, http.StatusInternalServerError)
	})).URL
}

func column(deliveries []delivery, field string) string {
	var cells []string
	for _, d := range deliveries {
		cells = append(cells, d.Get(field).String())
	}
	return strings.Join(cells, " ")
}

func drained(s *e2e.Server) {
	s.T.Helper()
	e2e.Eventually(s.T, "the outbox is empty", func() bool { return strings.Contains(scrape(s.Client), `keyturn_outbox_depth{tenant="default"} 0`) })
}

func scrape(c *e2e.Client) string { return c.OK("GET /metrics", nil).Body }

func python(t *testing.T, input string, args ...string) string {
	t.Helper()
	cmd := exec.Command(testenv.Tool(t, "events/bin/python"), args...)
	var complaint strings.Builder
	cmd.Stdin, cmd.Stderr = strings.NewReader(input), &complaint
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", args[0], err, &complaint)
	}
	return string(out)
}
