package stress

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
)

var soakFor = flag.Duration("soak", 20*time.Second, "how long the soak lasts; make soak gives it 15 minutes")

const (
	pairs = 5
	keys  = 50
	grace = 6 * time.Second
)

type soak struct {
	*e2e.Server
	t            *testing.T
	db           *testenv.Database
	bao          *testenv.Bao
	store        *e2e.Client
	folder       string // of OpenBao, which other tests share
	logins, slow atomic.Int64
}

// The first two thirds have a kill -9 every few seconds. The last is one life of
// the process, in which its memory must not grow.
func TestASoakFailsNoLoginAndLosesNoVersion(t *testing.T) {
	s := setUpSoak(t)
	ctx, stop := context.WithCancel(t.Context())
	var readers sync.WaitGroup
	defer readers.Wait()
	defer stop()
	for _, read := range []func(int) gjson.Result{s.fromKeyturn, s.fromStore} {
		readers.Go(func() { s.logIn(ctx, read) })
	}
	kills := 0
	for began := time.Now(); time.Since(began) < *soakFor*2/3 && !t.Failed(); kills++ {
		time.Sleep(rand.N(6 * time.Second))
		s.Kill()
		s.Restart(t)
	}
	heap := make([]float64, 40)
	for i := range heap {
		time.Sleep(*soakFor / 3 / 40)
		heap[i] = e2e.Memory(t, s.Pid(), "RssAnon")
	}
	stop()
	readers.Wait()

	early, late := slices.Max(heap[10:20]), slices.Max(heap[30:])
	t.Logf("%d rotations, %d logins (%d too slow to judge), %d kills; heap %.1f MB, then %.1f MB", s.countVersions(), s.logins.Load(), s.slow.Load(), kills, early, late)
	if late > early+8 || s.logins.Load() == 0 {
		t.Error("the memory grew, or nobody logged in")
	}
}

func setUpSoak(t *testing.T) *soak {
	s := &soak{t: t, db: testenv.Postgres(t), bao: testenv.OpenBao(t), folder: fmt.Sprint(rand.Int())}
	s.store = e2e.NewClient(t, s.bao.Address, s.bao.Token)
	s.Server = e2e.Serve(t, "BAO_ADDR="+s.bao.Address, "BAO_TOKEN="+s.bao.Token, "TENANT_ALLOWED_MOUNTS=secret")
	options := m{"rotation_policy_id": s.Policy(m{"interval": "3s", "grace_period": grace.String(), "auto_generate": true, "retry_backoff": "100ms"})}
	for i := range pairs {
		s.db.Exec(t, fmt.Sprintf("CREATE ROLE a%d LOGIN; CREATE ROLE b%[1]d LOGIN", i))
		s.OK(fmt.Sprint("PUT /v1/secrets/db/", i), m{"options": options, "stores": []string{fmt.Sprint("openbao+kv2://secret/", s.folder, "/db/", i)}, "strategy": m{
			"type": "postgres", "host": s.db.Host, "port": s.db.Port, "database": "shop", "ca": s.db.CA,
			"users": []string{fmt.Sprint("a", i), fmt.Sprint("b", i)}, "admin": m{"username": s.db.Superuser, "password": s.db.Password},
		}})
		s.AwaitVersion(fmt.Sprint("db/", i), 1)
	}
	for i := range keys {
		s.OK(fmt.Sprint("PUT /v1/secrets/key/", i), m{"options": options, "stores": []string{fmt.Sprintf("openbao+kv2://secret/%s/key/%d#value", s.folder, i)}})
	}
	return s
}

func (s *soak) fromKeyturn(i int) gjson.Result {
	reply, err := s.Try(fmt.Sprint("GET /v1/secrets/db/", i), nil)
	if err == nil && reply.Status != 200 { // an error is the server being down
		s.t.Errorf("a read got %s", reply.Raw)
	}
	return reply.Get("data")
}

func (s *soak) fromStore(i int) gjson.Result {
	reply, err := s.store.Try(fmt.Sprint("GET /v1/secret/data/", s.folder, "/db/", i), nil)
	if err != nil || reply.Status != 200 {
		s.t.Errorf("a read of the store got %s (%v)", reply.Raw, err)
	}
	return reply.Get("data.data")
}

// logIn is an application. One that takes longer than the grace period has no promise.
func (s *soak) logIn(ctx context.Context, read func(int) gjson.Result) {
	for ; ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
		began, value := time.Now(), read(rand.N(pairs))
		if !value.Exists() {
			continue
		}
		switch _, err := s.db.Query(value.Get("username").Str, value.Get("password").Str, "SELECT 1"); {
		case time.Since(began) > grace:
			s.slow.Add(1)
		case err != nil:
			s.t.Errorf("a login failed: %v", err)
		default:
			s.logins.Add(1)
		}
	}
}

// countVersions checks that each version has one event and one write to the store.
func (s *soak) countVersions() (total int) {
	s.OK("POST /v1/rotation/policies/"+s.OK("GET /v1/status/db/0", nil).Text("rotation_policy_id")+"/disable", nil)
	s.Await("/v1/secrets", func(r e2e.Reply) bool { return r.Get(`data.#(status=="paused")#|#`).Int() == pairs+keys })
	for _, description := range s.All("/v1/secrets") {
		path, version := description.Get("path").Str, description.Get("version").Int()
		events := s.All("/v1/audit?type=secret.rotated&path=" + path)
		for i, event := range events {
			if want := version - int64(i); event.Get("new_version").Int() != want || event.Get("kv_version").Int() != want {
				s.t.Fatalf("%s: the event for version %d is %s", path, want, event.Raw)
			}
		}
		s.OK("POST /v1/drift", m{"path": path}).Has("data.0.state", "in_sync")
		if total += len(events); int64(len(events)) != version {
			s.t.Errorf("%s is at version %d, with %d events", path, version, len(events))
		}
	}
	return total
}
