package sim

import (
	"context"
	"strings"
	"time"

	"keyturn/internal/secret"
	"keyturn/internal/strategy/admin"
	"keyturn/internal/strategy/sqluser"
)

const adminPassword = "AdminPasswordOfEveryDatabase0001"

// dialect is the strategy "sql": the real rules for one or two users, on a fake
// database. A user is named after its secret, as in "orders_a".
func dialect(p *process) sqluser.Dialect {
	return sqluser.Dialect{
		Type: "sql", DefaultPort: 5432,
		ParseAccount: func(name string) (sqluser.Account, error) { return sqluser.Account{Name: name}, nil },
		Compare:      func(context.Context, sqluser.Pair) ([]sqluser.Finding, error) { return nil, nil },
		Connect: func(ctx context.Context, to sqluser.Endpoint, as admin.Login) (sqluser.Session, error) {
			s := &session{p: p, db: p.targets[to.Host], user: as.Username}
			if as.Username == "admin" && as.Password.RevealText() == adminPassword {
				return s, nil
			}
			return s, s.ask(ctx, "login", func() error {
				if c := s.db.held[s.user]; c == nil || c.text != as.Password.RevealText() {
					return sqluser.ErrPassword
				}
				return nil
			})
		},
	}
}

type session struct {
	sqluser.Session // the calls that a rotation does not make
	p               *process
	db              *target
	user            string
}

func (w *world) subjectOfUser(user string) *subject {
	name, _, _ := strings.Cut(user, "_")
	for _, s := range w.subjects {
		if s.name == name {
			return s
		}
	}
	return nil
}

func (s *session) ask(ctx context.Context, verb string, answer func() error) error {
	p := s.p
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.send(ctx, call{subject: p.subjectOfUser(s.user), place: s.db.name, verb: verb, land: func(bool) error { return answer() }})
}

func (s *session) Try(ctx context.Context, _ sqluser.Account, query string) error {
	if query == "" {
		return nil
	}
	return s.ask(ctx, "verify_query", func() error { return nil })
}

func (s *session) SetOwnPassword(ctx context.Context, password secret.Value, h sqluser.Hashing) error {
	return s.SetPassword(ctx, sqluser.Account{Name: s.user}, password, h)
}

// SetPassword takes a password that is not of the usual form for a revocation.
func (s *session) SetPassword(ctx context.Context, a sqluser.Account, password secret.Value, _ sqluser.Hashing) error {
	p := s.p
	p.mu.Lock()
	defer p.mu.Unlock()
	owner := p.subjectOfUser(a.Name)
	if text := password.RevealText(); len(text) == secretLength {
		return p.setPassword(ctx, owner, s.db, a.Name, p.credential(owner, text))
	}
	return p.revokePassword(ctx, owner, s.db, a.Name)
}

// Clients shows nobody, so that only reports keep a password alive. It can fail like any other call.
func (s *session) Clients(ctx context.Context, a sqluser.Account) ([]sqluser.Client, error) {
	return nil, (&session{p: s.p, db: s.db, user: a.Name}).ask(ctx, "list sessions", func() error { return nil })
}

func (*session) Retire(context.Context)         {}
func (*session) Ping(context.Context) error     { return nil }
func (*session) Writable(context.Context) error { return nil }
func (*session) Close()                         {}

func (*session) Rows(context.Context, string, ...string) ([][]string, error) { return nil, nil }

func (*session) MaySet(context.Context, sqluser.Account, sqluser.Hashing) ([]sqluser.Finding, error) {
	return nil, nil
}

func (*session) Usable(context.Context, sqluser.Account, time.Time) ([]sqluser.Finding, error) {
	return nil, nil
}

// setPassword sends a target a password that Keyturn has made.
func (p *process) setPassword(ctx context.Context, s *subject, t *target, handle string, c *credential) error {
	return p.send(ctx, call{
		subject: s, place: t.name, verb: "set password", forgettable: true,
		sent: func() {
			if t.issued[handle] = true; c.at == nil {
				c.at, c.handle = t, handle
			}
			p.checkSaved(s, c)
		},
		land: func(late bool) error {
			p.set(s, t, handle, c, late)
			return nil
		},
	})
}

func (p *process) revokePassword(ctx context.Context, s *subject, t *target, handle string) error {
	return p.send(ctx, call{
		subject: s, place: t.name, verb: "revoke",
		sent: func() { p.checkIssuer(s, t, handle) },
		land: func(late bool) error {
			p.set(s, t, handle, nil, late)
			return nil
		},
	})
}
