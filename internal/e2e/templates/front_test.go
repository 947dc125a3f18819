package templates_test

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
)

// A front is the HTTPS endpoint that a platform puts before a function.
type front struct {
	url      string
	trust    string // makes Keyturn trust the certificate
	last     atomic.Pointer[request]
	loseNext atomic.Bool // the function runs, and its reply never arrives
}

type request struct {
	header http.Header
	body   string
}

func newFront(t *testing.T, function http.Handler) *front {
	certificate := testenv.TLS(t)
	f := &front{trust: "KEYTURN_CA_FILE=" + certificate.CAFile}
	f.url = certificate.Serve(t, f.before(function)).URL + "/api/rotate"
	return f
}

func (f *front) before(function http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // a short body fails its signature
		r.Body = io.NopCloser(bytes.NewReader(body))
		f.last.Store(&request{r.Header.Clone(), string(body)})
		if f.loseNext.Swap(false) {
			function.ServeHTTP(httptest.NewRecorder(), r)
			panic(http.ErrAbortHandler)
		}
		function.ServeHTTP(w, r)
	}
}

// answering is a function that always gives the same JSON.
func answering(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, body)
	}
}

// create makes a secret that retries at once, and waits for its first rotation.
func create(c *e2e.Client, path string, strategy e2e.M) {
	c.T.Helper()
	policy := c.Policy(e2e.M{"interval": "30d", "retry_backoff": "1s"})
	c.OK("PUT /v1/secrets/"+path, e2e.M{"strategy": strategy, "options": e2e.M{"rotation_policy_id": policy}})
	c.Await("/v1/status/"+path, func(r e2e.Reply) bool {
		return r.Get("version").Int() == 1 || r.Text("status") == "error"
	}).Has("version", 1)
}
