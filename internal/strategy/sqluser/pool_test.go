package sqluser

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/testenv/expect"
)

// counter stands for a server, and counts its connections.
type counter struct {
	mu         sync.Mutex
	open, peak int
	pings      atomic.Int32
}

func (c *counter) add(n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.open += n
	c.peak = max(c.peak, c.open)
}

func (c *counter) read() (open, peak int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.open, c.peak
}

type counted struct {
	Session
	server *counter
	by     owner
}

func (s counted) Ping(context.Context) error { s.server.pings.Add(1); return nil }
func (s counted) Close()                     { s.server.add(-1) }

func (c *counter) as(by owner) connect {
	return func(context.Context) (Session, error) {
		c.add(1)
		return counted{server: c, by: by}, nil
	}
}

func TestManyAdminsShareOneBoundAndNeverASession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, server := newPool(), new(counter)
		var callers sync.WaitGroup
		for i := range 200 {
			by := owner{byte(i % 7)}
			callers.Go(func() {
				_ = p.reuse(t.Context(), "db", by, server.as(by), func(s Session) error {
					if s.(counted).by != by {
						t.Error("one admin was lent another's session")
					}
					if time.Sleep(time.Duration(i%5+1) * time.Millisecond); i%11 == 0 {
						return errors.New("a statement failed")
					}
					return nil
				})
			})
		}
		callers.Wait()
		if open, peak := server.read(); peak != maxAdmins || open == 0 {
			t.Errorf("%d connections at most and %d kept, want %d and some", peak, open, maxAdmins)
		}
		time.Sleep(idleTime + time.Second)
		synctest.Wait()
		if open, _ := server.read(); open != 0 || len(p.servers) != 0 {
			t.Errorf("%d connections and %d servers are left at rest", open, len(p.servers))
		}
	})
}

func TestOnlyASessionThatHasLainIdleIsPinged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, server := newPool(), new(counter)
		use := func() {
			_ = p.reuse(t.Context(), "db", owner{}, server.as(owner{}), func(Session) error { time.Sleep(time.Millisecond); return nil })
		}
		var backlog sync.WaitGroup
		for range 5 * maxAdmins {
			backlog.Go(use)
		}
		backlog.Wait()
		expect.Equal(t, "pings in a backlog", server.pings.Load(), 0)
		use()
		expect.Equal(t, "pings after it", server.pings.Load(), 1)
	})
}

func TestASilentServerHoldsUpOnlyItsOwnCallers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, server := newPool(), new(counter)
		login := func(ctx context.Context, name string, use func(Session) error) error {
			return p.once(ctx, name, server.as(owner{}), use)
		}
		for range maxLogins {
			go func() { _ = login(t.Context(), "silent", func(Session) error { <-t.Context().Done(); return nil }) }()
		}
		synctest.Wait()
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if err := login(ctx, "sound", func(Session) error { return nil }); err != nil {
			t.Error(err)
		}
		if err := login(ctx, "silent", func(Session) error { return nil }); !fault.Is(err, fault.Unavailable) {
			t.Errorf("a caller past the bound got %v", err)
		}
	})
}
