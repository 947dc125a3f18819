package sqluser

import (
	"context"
	"crypto/sha256"
	"fmt"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/admin"
)

// loginTimeout frees a connection's place soon if the server is silent.
const loginTimeout = 15 * time.Second

// as lends a new session of a user's, on the primary.
func (t *target) as(u user) Lend { return t.at(t.endpoint, u) }

func (t *target) at(e Endpoint, u user) Lend {
	return func(ctx context.Context, use func(Session) error) error {
		return t.pool.once(ctx, t.nameOf(e), t.connect(e, u.login(), ""), func(s Session) error {
			if !t.inPlace() { // a lone user's sessions are never counted, and its pooler may be unable to open another
				defer s.Retire(ctx)
			}
			return use(s)
		})
	}
}

// beside is at for a caller that holds a session already. It waits for no place in
// the pool, as all of them could be held by such callers.
func (t *target) beside(e Endpoint, u user) Lend {
	return func(ctx context.Context, use func(Session) error) error {
		s, err := t.connect(e, u.login(), "")(ctx)
		if err != nil {
			return err
		}
		defer s.Close()
		return use(s)
	}
}

func (u user) login() admin.Login { return admin.Login{Username: u.Name, Password: u.password} }

func onlyLogIn(Session) error { return nil }

// asAdmin lends a session from the pool. It is one that was opened with the same
// tenant, settings and password, so that no secret gains by another's login.
func (t *target) asAdmin(r strategy.Request) Lend { return t.asAdminAt(t.endpoint, r) }

func (t *target) asAdminAt(e Endpoint, r strategy.Request) Lend {
	return func(ctx context.Context, use func(Session) error) error {
		login, err := t.adminLogin(ctx, r)
		if err != nil {
			return err
		}
		c := t.config
		owner := fmt.Appendf(nil, "%q", []string{r.Tenant, t.forAdmin(e).Database, c.TLS, c.CA, login.Username, login.Password.RevealText()})
		return t.pool.reuse(ctx, t.nameOf(e), sha256.Sum256(owner), t.connectAdmin(e, login), use)
	}
}

// newAdminAt lends a session of the admin's that is opened for one use. One from the
// pool outlives its password, and in MySQL it does not gain a global privilege.
func (t *target) newAdminAt(e Endpoint, r strategy.Request) Lend {
	return func(ctx context.Context, use func(Session) error) error {
		login, err := t.adminLogin(ctx, r)
		if err != nil {
			return err
		}
		return t.pool.once(ctx, t.nameOf(e), t.connectAdmin(e, login), use)
	}
}

func (t *target) adminLogin(ctx context.Context, r strategy.Request) (admin.Login, error) {
	login, err := t.config.Admin.Login(ctx, r)
	if _, rotated := t.account(login.Username); err == nil && rotated && t.config.Admin.Secret != string(r.Path) {
		err = fault.Unavailable.Errorf("the admin secret %q holds one of this secret's users, so a rotation would lock it out", t.config.Admin.Secret)
	}
	return login, err
}

// forAdmin spares the admin the need for rights on the application's database.
func (t *target) forAdmin(e Endpoint) Endpoint {
	if !t.dialect.NeedsDatabase {
		e.Database = ""
	}
	return e
}

func (t *target) connectAdmin(e Endpoint, login admin.Login) connect {
	return t.connect(t.forAdmin(e), login, "the admin ")
}

// challenge asks how a user's password is hashed, in a turn like a login's.
func (t *target) challenge(ctx context.Context, e Endpoint, a Account) (h Hashing, err error) {
	err = t.pool.inTurn(ctx, t.nameOf(e), func(s *server) chan struct{} { return s.logins }, func() error {
		h, err = t.challengeNow(ctx, e, a)
		return err
	})
	return h, err
}

func (t *target) challengeNow(ctx context.Context, e Endpoint, a Account) (Hashing, error) {
	if t.dialect.Challenge == nil {
		return Hashing{}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, loginTimeout)
	defer cancel()
	h, err := t.dialect.Challenge(ctx, e, a.Name)
	if err != nil {
		return h, fault.Unavailable.Errorf("log in to %s as %.100q: %w", e.Address(), a.Name, err)
	}
	return h, nil
}

// connect's errors are fault.Unavailable. Even a wrong password is no refusal of
// the statement that was to follow.
func (t *target) connect(to Endpoint, login admin.Login, title string) connect {
	return func(ctx context.Context) (Session, error) {
		ctx, cancel := context.WithTimeout(ctx, loginTimeout)
		defer cancel()
		s, err := t.dialect.Connect(ctx, to, login)
		if err != nil {
			return nil, fault.Unavailable.Errorf("log in to %s as %s%.100q: %w", to.Address(), title, login.Username, err)
		}
		return s, nil
	}
}
