package watch

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"keyturn/internal/app"
	"keyturn/internal/app/web"
	"keyturn/internal/client"
	"keyturn/internal/issuer"
	"keyturn/internal/seal"
	"keyturn/internal/table/memory"
	"keyturn/internal/testenv/expect"
)

type m = map[string]any

// fleet is the real API in this process, on the test's clock, with the secret app/KEY.
type fleet struct {
	t       *testing.T
	api     http.Handler
	tokenID string
	token   string

	mu    sync.Mutex
	calls map[string]int
	said  []string
}

// newFleet is like keyturn serve if alone, and otherwise like Keyturn on AWS.
func newFleet(t *testing.T, alone bool, grace string) *fleet {
	sealer := expect.Value(seal.CreateKeyFile(filepath.Join(t.TempDir(), "key")))(t)
	a := expect.Value(app.New(app.Home{
		Table: memory.New(), Sealer: sealer, SigningKeys: issuer.Sealed(sealer), Log: slog.New(slog.DiscardHandler), Local: alone,
	}))(t)
	f := &fleet{t: t, calls: map[string]int{}}
	f.api = expect.Value(web.Handler(a, func(context.Context) (string, error) { return "operator", nil }, nil))(t)
	policy, _ := f.do("POST /v1/rotation/policies", m{"name": "p", "interval": "30d", "grace_period": grace})
	f.do("PUT /v1/secrets/app/KEY", m{"data": "first", "options": m{"rotation_policy_id": policy}})
	f.tokenID, f.token = f.do("POST /v1/tokens", m{"name": "fleet", "actions": []string{"read"}, "prefixes": []string{"app"}})
	return f
}

func (f *fleet) RoundTrip(r *http.Request) (*http.Response, error) {
	f.mu.Lock()
	f.calls[r.URL.Path]++
	f.mu.Unlock()
	answer := httptest.NewRecorder()
	f.api.ServeHTTP(answer, r)
	return answer.Result(), r.Context().Err()
}

func (f *fleet) client(token string) *client.Client {
	return &client.Client{Address: "http://keyturn.invalid", Token: token, HTTP: &http.Client{Transport: f}}
}

func (f *fleet) do(request string, body any) (id, token string) {
	method, route, _ := strings.Cut(request, " ")
	var reply struct{ ID, Token string }
	expect.OK(f.t, f.client("operator").Do(f.t.Context(), method, route, body, &reply))
	return reply.ID, reply.Token
}

func (f *fleet) watch(options Options) *Watcher {
	options.Logf = func(format string, args ...any) {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.said = append(f.said, fmt.Sprintf(format, args...))
	}
	w := expect.Value(open(f.t.Context(), f.client(f.token), "app", options))(f.t)
	f.t.Cleanup(func() { _ = w.Close() }) // its token may be gone
	return w
}

// during lets a time pass, and returns the calls that were made in it, by route.
func (f *fleet) during(d time.Duration) map[string]int {
	synctest.Wait()
	f.mu.Lock()
	f.calls = map[string]int{}
	f.mu.Unlock()
	time.Sleep(d)
	synctest.Wait()
	return f.calls
}

func key(w *Watcher) string {
	value, _ := w.Values().Reveal("KEY")
	return value
}

func TestAFleetHearsAtOnceAndReactsSpreadOut(t *testing.T) {
	for grace, spread := range map[string]time.Duration{"48h": 10 * time.Second, "1m": 3 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			f, watchers, reacted := newFleet(t, true, grace), make([]*Watcher, 60), make([]time.Time, 60)
			for i := range watchers {
				watchers[i] = f.watch(Options{OnChange: func(context.Context, Values) error {
					reacted[i] = time.Now()
					return nil
				}})
			}
			f.during(time.Minute)
			changed := time.Now()
			f.do("PUT /v1/secrets/app/KEY", m{"data": "second"})
			f.during(100 * time.Millisecond)
			for _, w := range watchers {
				expect.Equal(t, "the value", key(w), "second")
			}
			f.during(spread)
			slices.SortFunc(reacted, time.Time.Compare)
			if first, last := reacted[0], reacted[len(reacted)-1]; first.Before(changed) || last.Sub(first) < spread/2 {
				t.Errorf("with a grace of %s, they reacted from %s to %s after the change", grace, first.Sub(changed), last.Sub(changed))
			}
		})
	}
}

func TestAWatchEndsWithItsToken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(t, true, "1h")
		w := f.watch(Options{})
		f.during(5 * time.Second)
		f.do("DELETE /v1/tokens/"+f.tokenID, nil)
		f.during(time.Second)
		expect.Mentions(t, strings.Join(f.said, "\n"), "revoked")
		f.do("PUT /v1/secrets/app/KEY", m{"data": "second"})
		if calls := f.during(time.Hour)["/v1/watch"]; calls > 365 || key(w) != "first" {
			t.Errorf("in the next hour it made %d calls, and has %q", calls, key(w))
		}
	})
}

func TestHowOftenAnIdleWatcherCalls(t *testing.T) {
	for name, c := range map[string]struct {
		alone    bool
		grace    string
		interval time.Duration
		every    time.Duration
	}{
		"keyturn serve":                 {true, "48h", 0, 37500 * time.Millisecond},
		"keyturn serve and an interval": {true, "48h", 5 * time.Second, 5 * time.Second},
		"AWS":                           {false, "48h", 0, 90 * time.Second},
		"AWS and a short grace":         {false, "10m", 0, 30 * time.Second},
		"AWS and next to none":          {false, "1s", 0, 10 * time.Second},
		"AWS and an interval":           {false, "48h", 5 * time.Second, 5 * time.Second},
	} {
		synctest.Test(t, func(t *testing.T) {
			f := newFleet(t, c.alone, c.grace)
			w := f.watch(Options{Interval: c.interval})
			f.during(time.Minute)
			calls, most := f.during(time.Hour), int(time.Hour/c.every)
			if n := calls["/v1/watch"]; n > most+1 || n < most*4/5-1 || calls["/v1/open"]+calls["/v1/secrets"] > 0 {
				t.Errorf("%s: the calls of an hour are %v, want one about every %s", name, calls, c.every)
			}
			f.do("PUT /v1/secrets/app/KEY", m{"data": "second"})
			f.during(c.every * 5 / 4)
			expect.Equal(t, name+": the value", key(w), "second")
		})
	}
}
