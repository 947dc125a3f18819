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

// as lends a new session of a user's.
func (t *target) as(u user) Lend {
	connect := t.connect(t.endpoint, admin.Login{Username: u.Name, Password: u.password}, "")
	return func(ctx context.Context, use func(Session) error) error {
		return t.pool.once(ctx, t.name(), connect, use)
	}
}

// asAdmin lends a session from the pool. It is one that was opened with the same
// tenant, settings and password, so that no secret gains by another's login.
func (t *target) asAdmin(r strategy.Request) Lend {
	return func(ctx context.Context, use func(Session) error) error {
		login, err := t.adminLogin(ctx, r)
		if err != nil {
			return err
		}
		c := t.config
		owner := fmt.Appendf(nil, "%q", []string{r.Tenant, t.adminEndpoint().Database, c.TLS, c.CA, login.Username, login.Password.RevealText()})
		return t.pool.reuse(ctx, t.name(), sha256.Sum256(owner), t.connectAdmin(login), use)
	}
}

func (t *target) adminLogin(ctx context.Context, r strategy.Request) (admin.Login, error) {
	login, err := t.config.Admin.Login(ctx, r)
	if _, rotated := t.account(login.Username); err == nil && rotated && t.config.Admin.Secret != string(r.Path) {
		err = fault.Unavailable.Errorf("the admin secret %q holds one of this secret's users, so a rotation would lock it out", t.config.Admin.Secret)
	}
	return login, err
}

// adminEndpoint spares the admin the need for rights on the application's database.
func (t *target) adminEndpoint() Endpoint {
	e := t.endpoint
	if !t.dialect.NeedsDatabase {
		e.Database = ""
	}
	return e
}

func (t *target) connectAdmin(login admin.Login) connect {
	return t.connect(t.adminEndpoint(), login, "the admin ")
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
