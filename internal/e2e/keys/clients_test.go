// Package keys tests the redis, aws-iam and vendor strategies from outside.
package keys

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9/logging"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
)

func TestMain(m *testing.M) {
	logging.Disable() // the clients would report each dial of a node that is restarting
	testenv.Main(m)
}

type m = e2e.M

const grace = 2 * time.Second

func patientPolicy(s *e2e.Server) m {
	return m{"rotation_policy_id": s.Policy(m{"interval": "30d", "grace_period": grace.String(), "retry_backoff": "1s", "max_attempts": 20})}
}

// clients read secrets and log in with them, in a loop.
type clients struct {
	t      *testing.T
	logins atomic.Int64
	done   atomic.Bool
	all    sync.WaitGroup
}

// A loginFunc reports whether the target answered, and its refusal if it refused.
type loginFunc func(value e2e.Reply) (answered bool, refusal error)

func newClients(t *testing.T) *clients {
	c := &clients{t: t}
	t.Cleanup(c.stop)
	return c
}

func (c *clients) stop() {
	c.done.Store(true)
	c.all.Wait()
}

func (c *clients) start(s *e2e.Server, path string, pause time.Duration, logIn loginFunc) {
	c.all.Go(func() {
		for ; !c.done.Load(); time.Sleep(pause) {
			c.once(s, path, logIn)
		}
	})
}

func (c *clients) once(s *e2e.Server, path string, logIn loginFunc) {
	began := time.Now()
	value, err := s.Try("GET /v1/secrets/"+path, nil)
	if err != nil {
		return // Keyturn is down
	}
	if value.Status != 200 {
		c.t.Errorf("a read of %s gave %s", path, value.Raw)
		return
	}
	switch answered, refusal := logIn(value); {
	case !answered, time.Since(began) > grace/2: // a client that stalls through grace is promised nothing
	case refusal != nil:
		c.t.Errorf("a login with version %s of %s failed: %v", value.Text("version"), path, refusal)
	default:
		c.logins.Add(1)
	}
}

// await waits for more logins, so that no stretch of a test goes unwatched.
func (c *clients) await(more int64) {
	c.t.Helper()
	enough := c.logins.Load() + more
	e2e.Eventually(c.t, "the clients have logged in", func() bool { return c.logins.Load() >= enough })
}

// dice gives the moments of the kills.
type dice struct{ *rand.Rand }

func newDice() dice { return dice{rand.New(rand.NewPCG(5, 30))} }

func (d dice) sleep(upTo time.Duration) { time.Sleep(time.Duration(d.Int64N(int64(upTo)))) }

func awaitRevoked(s *e2e.Server, path string) {
	s.T.Helper()
	s.Await("/v1/status/"+path, func(r e2e.Reply) bool { return r.Text("status") == "up_to_date" })
}
