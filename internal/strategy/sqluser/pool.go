package sqluser

import (
	"context"
	"crypto/sha256"
	"slices"
	"sync"
	"time"

	"keyturn/internal/fault"
)

const (
	// maxAdmins and maxLogins bound one process's connections to one server: those
	// that are kept for admins, and those that are opened for one use.
	maxAdmins = 4
	maxLogins = 4

	idleTime    = 30 * time.Second
	pingTimeout = 3 * time.Second
)

type (
	connect func(context.Context) (Session, error)
	// owner is a digest of all that went into a login.
	owner = [sha256.Size]byte
)

// pool bounds the connections to each server. The drivers' own pools would not
// do: each serves one login, and a server may have any number of admins.
type pool struct {
	mu      sync.Mutex
	servers map[string]*server
}

type server struct {
	admins, logins chan struct{}

	// The pool's lock guards the rest.
	callers int
	lent    int
	idle    []*idleSession // the oldest first
}

type idleSession struct {
	Session
	owner  owner
	since  time.Time
	expiry *time.Timer
}

func newPool() *pool { return &pool{servers: map[string]*server{}} }

// with calls f under the lock, and forgets a server that is no longer in use.
func (p *pool) with(name string, f func(*server)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := p.servers[name]
	if s == nil {
		s = &server{admins: make(chan struct{}, maxAdmins), logins: make(chan struct{}, maxLogins)}
		p.servers[name] = s
	}
	f(s)
	if s.callers == 0 && len(s.idle) == 0 {
		delete(p.servers, name)
	}
}

// inTurn calls f once there is a place for it.
func (p *pool) inTurn(ctx context.Context, name string, of func(*server) chan struct{}, f func() error) error {
	var places chan struct{}
	p.with(name, func(s *server) { s.callers, places = s.callers+1, of(s) })
	defer p.with(name, func(s *server) { s.callers-- })
	select {
	case places <- struct{}{}:
		defer func() { <-places }()
		return f()
	case <-ctx.Done():
		return fault.Unavailable.Errorf("timed out behind other calls to %s, which is slow to answer", name)
	}
}

// once lends a new session, and closes it.
func (p *pool) once(ctx context.Context, name string, open connect, use func(Session) error) error {
	return p.inTurn(ctx, name, func(s *server) chan struct{} { return s.logins }, func() error {
		session, err := open(ctx)
		if err != nil {
			return err
		}
		defer session.Close()
		return use(session)
	})
}

// reuse lends a session of this owner's, and keeps it. One that has failed is
// closed, as its server may since have become a replica.
func (p *pool) reuse(ctx context.Context, name string, by owner, open connect, use func(Session) error) error {
	asked := time.Now()
	return p.inTurn(ctx, name, func(s *server) chan struct{} { return s.admins }, func() (err error) {
		var kept Session
		defer func() { p.giveBack(name, by, kept) }()
		session := p.take(ctx, name, by, asked)
		if session == nil {
			if session, err = open(ctx); err != nil {
				return err
			}
		}
		if err := use(session); err != nil {
			session.Close()
			return err
		}
		kept = session
		return nil
	})
}

// take returns an idle session that still answers, or else makes room for a new one.
// One that has answered since the caller asked, as in a backlog, needs no ping.
func (p *pool) take(ctx context.Context, name string, by owner, asked time.Time) Session {
	var found *idleSession
	p.with(name, func(s *server) {
		s.lent++
		i := slices.IndexFunc(s.idle, func(idle *idleSession) bool { return idle.owner == by })
		if i < 0 && s.lent+len(s.idle) > maxAdmins {
			i = 0
		}
		if i >= 0 {
			found = s.idle[i]
			found.expiry.Stop()
			s.idle = slices.Delete(s.idle, i, i+1)
		}
	})
	if found == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	if found.owner != by || !found.since.After(asked) && found.Ping(ctx) != nil {
		found.Close()
		return nil
	}
	return found.Session
}

// giveBack ends a loan. The session is nil if none is left of it.
func (p *pool) giveBack(name string, by owner, session Session) {
	p.with(name, func(s *server) {
		if s.lent--; session != nil {
			idle := &idleSession{Session: session, owner: by, since: time.Now()}
			idle.expiry = time.AfterFunc(idleTime, func() { p.expire(name, idle) })
			s.idle = append(s.idle, idle)
		}
	})
}

func (p *pool) expire(name string, idle *idleSession) {
	i := -1
	p.with(name, func(s *server) {
		if i = slices.Index(s.idle, idle); i >= 0 {
			s.idle = slices.Delete(s.idle, i, i+1)
		}
	})
	if i >= 0 {
		idle.Close()
	}
}
