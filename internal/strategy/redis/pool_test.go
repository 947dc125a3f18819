package redis

import (
	"errors"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"keyturn/internal/e2e"
	"keyturn/internal/egress"
	"keyturn/internal/secret"
	"keyturn/internal/strategy/admin"
	"keyturn/internal/testenv"
)

func TestConnectionsCloseWhenIdleAndNeverWhileBorrowed(t *testing.T) {
	const idle = 10 * time.Millisecond
	server := testenv.Redis(t, testenv.InMemory)
	out, err := egress.New(egress.Rules{Loopback: true}, "")
	if err != nil {
		t.Fatal(err)
	}
	login := admin.Login{Username: "default", Password: secret.StringValue(testenv.RedisPassword)}
	client, release := newPools(out, idle).borrow(endpoint{address: server.Addr, tls: disable}, login)
	time.Sleep(5 * idle)
	if err := client.Ping(t.Context()).Err(); err != nil {
		t.Fatal(err)
	}
	release()
	e2e.Eventually(t, "the client is closed", func() bool { return errors.Is(client.Ping(t.Context()).Err(), goredis.ErrClosed) })
}
