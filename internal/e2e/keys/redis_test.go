package keys

import (
	"strings"
	"testing"
	"time"

	"keyturn/internal/e2e"
	"keyturn/internal/strategy/redis/redistest"
	"keyturn/internal/testenv"
)

const redisPath = "shop/prod/REDIS"

// serveRedis sends the manual's request, with two real nodes in the place of its own.
func serveRedis(t *testing.T, address func(*redistest.Node) string, extra string) (*e2e.Server, []*redistest.Node) {
	t.Helper()
	t.Parallel()
	nodes := []*redistest.Node{redistest.Start(t, testenv.InACLFile), redistest.Start(t, testenv.InConfigFile)}
	s := e2e.Serve(t, "KEYTURN_CA_FILE="+testenv.TLS(t).CAFile)
	request := strings.NewReplacer(
		"cache-1.example.com:6379", address(nodes[0]), "cache-2.example.com:6379", address(nodes[1]), `"user": "app"`, `"user": "app"`+extra,
	).Replace(redistest.Manual(t, "json")[0])
	if strings.Contains(request, "example.com") {
		t.Fatalf("the manual has an address that this test does not know: %s", request)
	}
	s.OK("PUT /v1/secrets/"+redisPath, request)
	s.AwaitVersion(redisPath, 1)
	s.OK("PUT /v1/secrets/"+redisPath, m{"options": patientPolicy(s)})
	return s, nodes
}

func redisPassword(s *e2e.Server) string {
	return s.OK("GET /v1/secrets/"+redisPath, nil).Text("data.password")
}

func TestRedisAsTheManualSetsItUp(t *testing.T) {
	s, nodes := serveRedis(t, func(n *redistest.Node) string { return n.TLSAddr }, "")
	s.OK("GET /v1/status/"+redisPath, nil).Has("strategy.admin.password", "***ENCRYPTED***")
	s.OK("POST /v1/check", m{"path": redisPath}).Has("ok", true)
	s.Rotate(m{"path": redisPath, "grace_period": "1h"}).Has("new_version", 2)
	second := redisPassword(s)
	s.OK("POST /v1/rollback", m{"path": redisPath})
	s.AwaitVersion(redisPath, 3)
	awaitRevoked(s, redisPath)
	for _, n := range nodes {
		n.HasOnly("app", redistest.AppPassword)
	}

	nodes[1].Kill()
	s.OK("POST /v1/check", m{"path": redisPath}).Has("ok", false).Mentions("error", redisPath, nodes[1].TLSAddr)
	s.CheckNoLeak(second, redistest.AppPassword, redistest.AdminPassword)
	if strings.Contains(s.Logs(), "redis: ") {
		t.Errorf("go-redis has written to the log:\n%s", s.Logs())
	}
}

func TestNoRedisLoginFailsIn30RotationsUnderKillsAndRestarts(t *testing.T) {
	const rotations = 30
	s, nodes := serveRedis(t, func(n *redistest.Node) string { return n.Addr }, `, "tls": "disable"`)
	c, dice := newClients(t), newDice()
	for _, n := range nodes {
		c.start(s, redisPath, 5*time.Millisecond, func(value e2e.Reply) (bool, error) {
			err := n.LogIn(value.Text("data.username"), value.Text("data.password"))
			return err == nil || redistest.Refused(err), err
		})
	}
	var old []string
	for i := range rotations {
		old = append(old, redisPassword(s))
		s.OK("POST /v1/rotate", m{"path": redisPath})
		dice.sleep(20 * time.Millisecond)
		if i%5 == 4 {
			nodes[i%2].Restart(t)
		} else {
			s.Restart(t)
		}
		s.AwaitVersion(redisPath, i+2).Has("version", i+2)
		c.await(20)
	}
	awaitRevoked(s, redisPath)
	c.stop()

	for _, n := range nodes {
		n.Restart(t)
		n.HasOnly("app", redisPassword(s))
		for version, password := range old {
			if err := n.LogIn("app", password); !redistest.Refused(err) {
				t.Errorf("after grace, version %d gave %v", version+1, err)
			}
		}
	}
	s.CheckNoLeak(old...)
	t.Logf("%d logins", c.logins.Load())
}
