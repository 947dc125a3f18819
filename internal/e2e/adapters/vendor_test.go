// Package adapters tests and measures the strategies that call a user's function,
// against vendors that behave and vendors that do not.
package adapters

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/tidwall/gjson"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

type m = e2e.M

func serve(t testing.TB) *e2e.Server { return e2e.Serve(t, "KEYTURN_CA_FILE="+testenv.TLS(t).CAFile) }

// vendor speaks both formats. It makes one key for each request id, and does its
// work before it answers, so a spoilt answer is a lost reply.
type vendor struct {
	url string

	mu      sync.Mutex
	calls   []call
	made    []string // request ids: key N came from made[N-1]
	revoked []string
	spoil   http.HandlerFunc
}

type call struct {
	id     string
	header http.Header
	body   gjson.Result
}

func newVendor(t testing.TB) *vendor {
	v := &vendor{}
	v.url = testenv.TLS(t).Serve(t, v).URL + "/fn"
	return v
}

func (v *vendor) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	text, _ := io.ReadAll(r.Body)
	body := gjson.ParseBytes(text)
	answer, spoil := v.do(call{cmp.Or(r.Header.Get("Idempotency-Key"), body.Get("requestId").Str), r.Header, body})
	if spoil != nil {
		spoil(w, r)
		return
	}
	_ = json.NewEncoder(w).Encode(answer)
}

func (v *vendor) do(c call) (m, http.HandlerFunc) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.calls = append(v.calls, c)
	if c.body.Get("action").Str == "revoke" {
		v.revoked = append(v.revoked, c.body.Get("oldHandle").Str)
		return m{"success": true}, v.spoil
	}
	if !slices.Contains(v.made, c.id) {
		v.made = append(v.made, c.id)
	}
	n := slices.Index(v.made, c.id) + 1
	return m{"newValue": key(n), "newHandle": fmt.Sprint("handle-", n)}, v.spoil
}

func key(n int) string { return fmt.Sprint("vendor-made-key-", n) }

func (v *vendor) answerWith(spoil http.HandlerFunc) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.spoil = spoil
}

// seen returns the calls so far, and the handles revoked, joined by spaces.
func (v *vendor) seen() (calls []call, revoked string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.Clone(v.calls), strings.Join(v.revoked, " ")
}

func (v *vendor) awaitCalls(t testing.TB, n int) []call {
	t.Helper()
	var calls []call
	e2e.Eventually(t, fmt.Sprint("call ", n, " arrives"), func() bool { calls, _ = v.seen(); return len(calls) >= n })
	return calls
}

func answering(status int, body string, header ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for pair := range slices.Chunk(header, 2) {
			w.Header().Set(pair[0], pair[1])
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func hanging(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }
