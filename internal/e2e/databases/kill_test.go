package databases

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"keyturn/internal/e2e"
)

// clients read the secret and log in, in a loop.
type clients struct {
	*db
	keyturn *e2e.Client
	// up is held by a login, and by a restart of the database. So no failure of
	// a login has an excuse, while Keyturn meets the restart unprepared.
	up     sync.RWMutex
	logins atomic.Int64
	// versions has the one that each client last logged in with.
	versions [2]atomic.Int64
	seen     sync.Map
}

func (c *clients) loop(n int, done *atomic.Bool) {
	var value string
	var version int64
	for ; !done.Load(); time.Sleep(10 * time.Millisecond) {
		// While Keyturn is down, a client goes on with what it has.
		if reply, err := c.keyturn.Try("GET /v1/secrets/"+path, nil); err == nil {
			value, version = reply.Text("data"), reply.Get("version").Int()
		} else if value == "" {
			continue
		}
		c.seen.Store(version, value)
		c.up.RLock()
		err := c.login(value, "SELECT 1")
		c.up.RUnlock()
		if err != nil {
			c.t.Errorf("the login with version %d failed: %v", version, err)
		}
		c.logins.Add(1)
		c.versions[n].Store(version)
	}
}

// Grace is the promise that a client has time to read again. This test keeps its
// side by condition and not by clock: it ends a grace, by forcing the next
// rotation, only when every client has moved on.
func TestClientsNeverFailToLogInThroughKillsAndRestarts(t *testing.T) {
	eachKind(t, func(t *testing.T, d *db) {
		const rotations = 30
		s, random := e2e.Serve(t), rand.New(rand.NewPCG(5, 5))
		d.adopt(s)
		s.OK("PUT /v1/secrets/"+path, M{"options": M{"rotation_policy_id": s.Policy(M{"interval": "1d", "retry_backoff": "1s", "max_attempts": 20})}})
		c := &clients{db: d, keyturn: s.Client}
		var done atomic.Bool
		var load sync.WaitGroup
		stop := func() { done.Store(true); load.Wait() }
		defer stop()
		for n := range c.versions {
			load.Go(func() { c.loop(n, &done) })
		}

		var took time.Duration // by an undisturbed rotation, so that the faults fall within one
		for version := int64(1); version <= rotations; version++ {
			e2e.Eventually(t, "the clients have moved on", func() bool { return min(c.versions[0].Load(), c.versions[1].Load()) == version })
			began := time.Now()
			s.OK("POST /v1/rotate", M{"path": path, "force": true})
			time.Sleep(time.Duration(random.Float64() * float64(took)))
			switch {
			case version%10 == 5:
				c.up.Lock()
				func() { defer c.up.Unlock(); d.Restart(t) }()
			case version > 1:
				s.Restart(t)
			}
			s.AwaitVersion(path, int(version)+1).Has("version", version+1)
			if version == 1 {
				took = time.Since(began)
			}
		}
		stop()

		s.Rotate(M{"path": path, "force": true, "grace_period": "1s"}).Has("status", "success")
		s.Restart(t)
		awaitRevocations(s, path)
		d.Restart(t)
		d.accepts(s.Value(path))
		for _, value := range c.seen.Range {
			d.refuses(value.(string))
			s.CheckNoLeak(password(value.(string)))
		}
		t.Logf("%d logins", c.logins.Load())
	})
}
