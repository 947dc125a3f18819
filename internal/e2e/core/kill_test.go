package core

import (
	"crypto/rand"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"keyturn/internal/e2e"
)

// ledger is what callers have been told: each version's value, and each accepted rotation.
type ledger struct {
	t                 *testing.T
	values, rotations sync.Map
	answers           atomic.Int64
}

func (l *ledger) saw(path, version, value string) {
	if was, known := l.values.LoadOrStore(path+"?version="+version, value); known && was != value {
		l.t.Errorf("version %s of %s has had two values", version, path)
	}
}

// try reports whether the server answered. It may be down, but may not refuse.
func (l *ledger) try(c *e2e.Client, request string, body any) (e2e.Reply, bool) {
	reply, err := c.Try(request, body)
	switch {
	case err != nil:
		time.Sleep(10 * time.Millisecond)
		return reply, false
	case reply.Status >= 300:
		l.t.Errorf("%s: %d %s", request, reply.Status, reply.Raw)
	}
	l.answers.Add(1)
	return reply, reply.Status < 300
}

// step writes one secret, rotates another, and reads both and a scheduled one.
func (l *ledger) step(c *e2e.Client, n int) {
	written, rotated, value := fmt.Sprint("written/", n), fmt.Sprint("rotated/", n), rand.Text()
	if reply, ok := l.try(c, "PUT /v1/secrets/"+written, m{"data": value}); ok {
		l.saw(written, reply.Text("version"), value)
	}
	if reply, ok := l.try(c, "POST /v1/rotate", m{"path": rotated}); ok {
		l.rotations.Store(reply.Text("id"), nil)
	}
	for _, path := range []string{written, rotated, fmt.Sprint("scheduled/", n)} {
		if reply, ok := l.try(c, "GET /v1/secrets/"+path, nil); ok {
			l.saw(path, reply.Text("version"), reply.Text("data"))
		}
	}
}

func TestKill9UnderLoadLosesAndDoublesNothing(t *testing.T) {
	t.Parallel()
	const callers, kills = 8, 10
	s, l := e2e.Serve(t), &ledger{t: t}
	policy := s.Policy(m{"interval": "1s", "grace_period": "1h", "auto_generate": true})
	var load sync.WaitGroup
	var done atomic.Bool
	stop := func() { done.Store(true); load.Wait() }
	defer stop()
	for n := range callers {
		s.OK(fmt.Sprint("PUT /v1/secrets/written/", n), m{"data": "first"})
		s.OK(fmt.Sprint("PUT /v1/secrets/rotated/", n), m{"data": "first", "strategy": m{"type": "generate"}})
		s.OK(fmt.Sprint("PUT /v1/secrets/scheduled/", n), m{"data": "first", "options": m{"rotation_policy_id": policy}})
		load.Go(func() {
			for !done.Load() {
				l.step(s.Client, n)
			}
		})
	}
	for range kills {
		enough := l.answers.Load() + 200
		e2e.Eventually(t, "the load has been served", func() bool { return l.answers.Load() > enough })
		s.Restart(t)
	}
	stop()

	s.AwaitVersion("scheduled/0", 2)
	s.OK("POST /v1/rotation/policies/"+policy+"/disable", nil)
	s.Await("/v1/rotations?status=pending", func(r e2e.Reply) bool { return r.Text("data") == "[]" })
	for id := range l.rotations.Range {
		s.OK(fmt.Sprint("GET /v1/rotations/", id), nil).Has("status", "success")
	}
	for version, value := range l.values.Range {
		s.OK(fmt.Sprint("GET /v1/secrets/", version), nil).Has("data", value)
	}
	for _, description := range s.All("/v1/secrets") {
		oneRecordForEachVersion(t, s.Client, description.Get("path").Str, description.Get("version").Int())
	}
}

func oneRecordForEachVersion(t *testing.T, c *e2e.Client, path string, current int64) {
	t.Helper()
	for _, route := range []string{"/v1/rotations?path=", "/v1/audit?type=secret.rotated&path="} {
		records := map[int64]int{}
		for _, record := range c.All(route + path) {
			records[record.Get("new_version").Int()]++
		}
		for version := int64(1); version <= current; version++ {
			if records[version] != 1 {
				t.Errorf("%s%s has %d records of version %d", route, path, records[version], version)
			}
		}
	}
}
