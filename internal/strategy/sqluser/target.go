package sqluser

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/secret/secretpolicy"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/shape"
)

// target is one secret's users. A credential's handle is its user's name.
type target struct {
	dialect  Dialect
	pool     *pool
	config   config
	endpoint Endpoint
	replicas []Endpoint
	accounts []Account
}

func (t *target) Traits() strategy.Traits {
	traits := strategy.Traits{
		Target: t.name(), Overlap: strategy.TwoSlots, Verifies: t.config.Verify, StagesOffline: true,
		KeepsPrevious: !t.config.RevokePrevious, Reads: t.config.Admin.Reads(),
	}
	for _, a := range t.accounts {
		traits.Accounts = append(traits.Accounts, a.Name)
	}
	slices.Sort(traits.Accounts) // the same two in another order are the same target
	if t.inPlace() {
		traits.Overlap = strategy.InPlace
	}
	return traits
}

// name leaves the database out, as users belong to the whole server.
func (t *target) name() string { return t.nameOf(t.endpoint) }

func (t *target) nameOf(e Endpoint) string {
	return t.dialect.Type + "://" + strings.ToLower(e.Address())
}

func (t *target) inPlace() bool { return len(t.accounts) == 1 }

// user is one of the target's accounts, with a password.
type user struct {
	Account
	password secret.Value
}

func (t *target) account(name string) (Account, bool) {
	for _, a := range t.accounts {
		if a.Name == name {
			return a, true
		}
	}
	return Account{}, false
}

func (t *target) userIn(v secret.Value) (user, error) {
	name, password, err := t.config.Keys.Shape().Read(v)
	if err != nil {
		return user{}, err
	}
	a, ours := t.account(name)
	if !ours {
		return user{}, fault.Invalid.Errorf("its username must be one of the strategy's users")
	}
	return user{a, password}, nil
}

func (t *target) Identify(v secret.Value) (string, error) {
	u, err := t.userIn(v)
	return u.Name, err
}

// SecretIn implements [strategy.Parser].
func (t *target) SecretIn(v secret.Value) secret.Value {
	_, password, _ := t.config.Keys.Shape().Read(v) // zero if it holds none
	return password
}

// AddressIn implements [strategy.Addresser].
func (t *target) AddressIn(v secret.Value) map[string]string { return t.address().Matching(v) }

func (t *target) address() shape.Address {
	return shape.Address{{Key: "host", Setting: t.config.Host}, {Key: "port", Setting: t.config.Port}, {Key: "database", Setting: t.config.Database}}
}

// next returns the account whose turn it is.
func (t *target) next(r strategy.Request) Account {
	if r.Current.Handle == t.accounts[0].Name {
		return t.accounts[len(t.accounts)-1]
	}
	return t.accounts[0]
}

// idle is next for a current value that may name no user, such as a bare password.
// The server is then asked whether it is the first user's.
func (t *target) idle(ctx context.Context, r strategy.Request) (Account, error) {
	_, known := t.account(r.Current.Handle)
	if _, _, err := t.config.Keys.Shape().Read(r.Current.Value); err == nil || known || t.inPlace() {
		return t.next(r), nil
	}
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	for _, password := range r.Current.Value.SecretParts() {
		switch err := t.as(user{t.accounts[0], password})(ctx, func(Session) error { return nil }); {
		case err == nil:
			return t.accounts[1], nil
		case !errors.Is(err, ErrPassword):
			return Account{}, fault.Unavailable.Errorf("find out which user the current value belongs to: %w", err)
		}
	}
	return t.accounts[0], nil
}

func (t *target) Stage(ctx context.Context, r strategy.Request) (c strategy.Candidate, err error) {
	if _, err := t.userIn(r.Current.Value); err != nil && t.selfServed(r) {
		return c, errNoLogin()
	}
	if err := t.CheckValue(r.Current.Value); err != nil {
		return c, err
	}
	account, err := t.idle(ctx, r)
	if err != nil {
		return c, err
	}
	password, err := t.newPassword(ctx, r)
	if err != nil {
		return c, err
	}
	c.Handle = account.Name
	if c.Value, err = t.config.Keys.Shape().Replace(r.Current.Value, account.Name, secret.StringValue(password)); err == nil {
		c.Value, err = t.address().Fill(c.Value, r.Matched)
	}
	return c, err
}

func (t *target) newPassword(ctx context.Context, r strategy.Request) (string, error) {
	fallback, err := secretpolicy.Format("alphanumeric-32")
	if err != nil {
		return "", err
	}
	made, err := r.Generate(ctx, fallback)
	if err != nil {
		return "", err
	}
	if field, ok := made.Field("password"); ok {
		made = field
	}
	password := made.RevealText()
	if !made.IsString() || password == "" || len(password) > 256 || strings.ContainsRune(password, 0) {
		return "", fault.Invalid.Errorf(`the secret policy must make one string, or a field "password", of 1 to 256 bytes with no NUL`)
	}
	if t.dialect.CheckPassword != nil {
		err = t.dialect.CheckPassword(password)
	}
	return password, err
}

// CheckValue implements [strategy.ValueChecker].
func (t *target) CheckValue(current secret.Value) error { return t.config.Keys.Shape().Check(current) }
