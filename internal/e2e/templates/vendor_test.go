package templates_test

import (
	"crypto/rand"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"

	"keyturn/internal/e2e"
)

// A vendor makes and deletes named keys. It has no idempotency of its own, so a
// template that asks twice leaves a key too many.
type vendor struct {
	env string // tells a template where the vendor is

	mu    sync.Mutex
	names map[string]string // of each live key
}

func newVendor(t *testing.T) *vendor {
	v := &vendor{names: map[string]string{}}
	mux := http.NewServeMux()
	mux.HandleFunc("POST /keys/{name}", v.create)
	mux.HandleFunc("DELETE /keys/{name}", v.remove)
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	v.env = "VENDOR_URL=" + server.URL
	return v
}

func (v *vendor) create(w http.ResponseWriter, r *http.Request) {
	v.mu.Lock()
	defer v.mu.Unlock()
	key := "clé-🔑-" + rand.Text()
	v.names[key] = r.PathValue("name")
	_, _ = io.WriteString(w, key)
}

func (v *vendor) remove(_ http.ResponseWriter, r *http.Request) {
	v.mu.Lock()
	defer v.mu.Unlock()
	maps.DeleteFunc(v.names, func(_, name string) bool { return name == r.PathValue("name") })
}

func (v *vendor) live() []string {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.Sorted(maps.Keys(v.names))
}

// holds fails the test unless exactly these keys work.
func (v *vendor) holds(t *testing.T, keys ...string) {
	t.Helper()
	slices.Sort(keys)
	if live := v.live(); !slices.Equal(live, keys) {
		t.Fatalf("the vendor holds %q, want %q", live, keys)
	}
}

func (v *vendor) awaitRevoked(t *testing.T, key string) {
	t.Helper()
	e2e.Eventually(t, "the old key is revoked", func() bool { return !slices.Contains(v.live(), key) })
}
