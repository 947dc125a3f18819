package redis

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"

	"keyturn/internal/egress"
	"keyturn/internal/strategy/admin"
)

const (
	// maxConnections bounds the connections of one admin to one node.
	maxConnections = 4
	// idleTime is how long they stay open after their last use.
	idleTime = 30 * time.Second
	// replyTimeout leaves a call the time to report a node that hangs.
	replyTimeout = 10 * time.Second
	// handshakeTimeout is all that ends a handshake with a port that takes plain text.
	handshakeTimeout = 5 * time.Second
	bufferBytes      = 4 << 10
)

// pools keeps the admins' connections for all secrets to share.
type pools struct {
	egress   *egress.Client
	idleTime time.Duration
	quiet    sync.Once

	mu   sync.Mutex
	open map[poolKey]*pool
}

// poolKey has all that a connection was made with, so that no secret borrows
// a login that it could not have made itself.
type poolKey struct {
	endpoint
	username, passwordHash string
}

type pool struct {
	client    *goredis.Client
	borrowers int
	idle      *time.Timer
}

func newPools(client *egress.Client, idleTime time.Duration) *pools {
	return &pools{egress: client, idleTime: idleTime, open: map[poolKey]*pool{}}
}

// borrow returns the admin's client for a node. It does no I/O.
func (ps *pools) borrow(e endpoint, login admin.Login) (client *goredis.Client, release func()) {
	key := poolKey{e, login.Username, hash(login.Password)}
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p := ps.open[key]
	if p == nil {
		p = &pool{client: ps.newClient(e, login)}
		p.idle = time.AfterFunc(ps.idleTime, func() { ps.closeIfIdle(key, p) })
		ps.open[key] = p
	}
	p.borrowers++
	return p.client, func() {
		ps.mu.Lock()
		defer ps.mu.Unlock()
		p.borrowers--
		p.idle.Reset(ps.idleTime)
		// An empty pool remembers that its dials failed, and would say so of a node that is back.
		if p.client.PoolStats().TotalConns == 0 {
			ps.close(key, p)
		}
	}
}

func (ps *pools) closeIfIdle(key poolKey, p *pool) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	ps.close(key, p)
}

// close needs the lock.
func (ps *pools) close(key poolKey, p *pool) {
	if p.borrowers == 0 && ps.open[key] == p {
		delete(ps.open, key)
		p.idle.Stop()
		_ = p.client.Close() // nothing is under way on it
	}
}

// logIn tries a login on a connection of its own. It runs no command but AUTH,
// so the user needs no permission.
func (ps *pools) logIn(ctx context.Context, e endpoint, login admin.Login) error {
	client := ps.newClient(e, admin.Login{})
	defer client.Close()
	if err := client.Do(ctx, "auth", login.Username, login.Password.RevealText()).Err(); err != nil {
		return explain(err, "auth", fmt.Sprintf("the user %q", login.Username), login.Password)
	}
	return nil
}

func (ps *pools) newClient(e endpoint, login admin.Login) *goredis.Client {
	ps.quiet.Do(logging.Disable) // go-redis would print to standard error what it also returns
	return goredis.NewClient(&goredis.Options{
		Addr: e.address, Username: login.Username, Password: login.Password.RevealText(),
		Dialer: func(ctx context.Context, _, _ string) (net.Conn, error) { return ps.dial(ctx, e) },
		// One retry replaces a connection that the server has closed.
		MaxRetries: 1, DialerRetries: 1, PoolSize: maxConnections, PipelinePoolSize: -1, ConnMaxIdleTime: idleTime,
		DialTimeout: replyTimeout, ReadTimeout: replyTimeout, PoolTimeout: replyTimeout, ContextTimeoutEnabled: true,
		ReadBufferSize: bufferBytes, WriteBufferSize: bufferBytes,
		// No command is sent that the admin would need a permission for.
		Protocol: 2, DisableIdentity: true, MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
	})
}

// dial never falls back to plain text.
func (ps *pools) dial(ctx context.Context, e endpoint) (net.Conn, error) {
	conn, err := ps.egress.Dial(ctx, "tcp", e.address)
	if err != nil {
		return nil, unreachable{err}
	}
	if e.tls == disable {
		return conn, nil
	}
	secure := tls.Client(conn, e.tlsConfig(ps.egress))
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = conn.Close() // the handshake's error is the one to report
		return nil, unreachable{handshakeFailed(err)}
	}
	return secure, nil
}
