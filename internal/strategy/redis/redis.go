// Package redis is the strategy that rotates the password of a Redis ACL user. A
// user may have many passwords, so the new one goes in beside the old. Redis
// does not copy ACLs between nodes, so each step is done on every node.
package redis

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"

	"keyturn/internal/egress"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/secret/secretpolicy"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/admin"
)

var hashPattern = regexp.MustCompile(`^[0-9a-f]{64}$`)

// Kind returns the strategy "redis".
func Kind(client *egress.Client) strategy.Kind {
	pools := newPools(client, idleTime)
	fields := settings.Describe[config]()
	return strategy.Kind{
		Type: "redis", Title: "Redis", Help: "The user gets a second ACL password, and loses the old one after grace.", Fields: fields, Checks: true, Setup: setup(),
		Open: func(text settings.Object) (strategy.Strategy, error) {
			u := &user{pools: pools}
			if err := fields.Decode(text.JSON(), &u.config); err != nil {
				return nil, err
			}
			return u, u.normalize(client)
		},
	}
}

// user is the ACL user of one secret.
type user struct {
	config
	pools *pools
}

// Traits names the target by its first node, so that it stays the same target
// as others come and go.
func (u *user) Traits() strategy.Traits {
	var nodes []string
	for _, address := range u.Addresses {
		nodes = append(nodes, "redis://"+address)
	}
	return strategy.Traits{
		Target: nodes[0], Aliases: nodes[1:], Accounts: []string{u.User},
		Verifies: true, SecretHandles: true, KeepsPrevious: !u.RevokePrevious, Reads: u.Admin.Reads(),
	}
}

// Identify returns the password's hash, by which Redis knows it. A weak password
// can be guessed from that, so it is kept out of errors. The engine seals handles.
func (u *user) Identify(v secret.Value) (string, error) {
	password, err := u.passwordIn(v)
	if err != nil {
		return "", err
	}
	return hash(password), nil
}

// SecretIn implements [strategy.Parser].
func (u *user) SecretIn(v secret.Value) secret.Value {
	password, _ := u.passwordIn(v) // zero if it holds none
	return password
}

func hash(password secret.Value) string {
	sum := sha256.Sum256([]byte(password.RevealText()))
	return hex.EncodeToString(sum[:])
}

func (u *user) passwordIn(v secret.Value) (secret.Value, error) {
	if v.IsString() && v.RevealText() != "" {
		return v, nil
	}
	name, password, err := u.Keys.Shape().Read(v)
	switch {
	case err != nil && !v.IsObject():
		return secret.Value{}, fmt.Errorf("%w, or the password alone", err)
	case err == nil && name != u.User:
		return secret.Value{}, fault.Invalid.Errorf("its username must be the strategy's user, %q", u.User)
	}
	return password, err
}

// CheckValue implements [strategy.ValueChecker].
func (u *user) CheckValue(current secret.Value) error { return u.Keys.Shape().Check(current) }

func (u *user) Stage(ctx context.Context, r strategy.Request) (c strategy.Candidate, err error) {
	if err := u.CheckValue(r.Current.Value); err != nil {
		return c, err
	}
	if err := u.rehearse(ctx, r); err != nil {
		return c, err
	}
	format, err := secretpolicy.Format("")
	if err != nil {
		return c, err
	}
	password, err := r.Generate(ctx, format)
	if err != nil {
		return c, err
	}
	if !password.IsString() || password.RevealText() == "" {
		return c, fault.Refused.Errorf("the secret policy must make a password: give it exactly one field, which makes a string")
	}
	if c.Handle, c.Value = hash(password), password; !r.Current.Value.IsString() {
		c.Value, err = u.Keys.Shape().Replace(r.Current.Value, u.User, password)
	}
	return c, err
}

// rehearse also saves each node as it is, which alone shows that its files can be written.
func (u *user) rehearse(ctx context.Context, r strategy.Request) error {
	all, release, err := u.connect(ctx, r)
	if err != nil {
		return err
	}
	defer release()
	if err := u.ready(ctx, r, all); err != nil {
		return err
	}
	return all.each(func(n *node) error {
		if err := n.saveLinks(ctx); err != nil || !n.hasUser() {
			return err
		}
		return n.save(ctx)
	})
}

// Apply sends only the hash, so that no log or MONITOR of the server sees the
// password. It never gives fault.Refused: Redis has no password rules, so another
// candidate would fare no better, and some nodes may hold this one.
func (u *user) Apply(ctx context.Context, r strategy.Request, c strategy.Candidate) (strategy.Credential, error) {
	all, release, err := u.connect(ctx, r)
	if err != nil {
		return c.Credential, err
	}
	defer release()
	return c.Credential, all.each(func(n *node) error {
		if err := n.inspect(ctx); err != nil || !n.hasUser() {
			return err
		}
		// SETUSER would make a user that is missing, and lock out the clients of one with nopass.
		if err := n.checkUser(); err != nil {
			return err
		}
		return n.setPassword(ctx, c.Handle, true)
	})
}

func (u *user) Verify(ctx context.Context, r strategy.Request, c strategy.Credential) error {
	password, err := u.passwordIn(c.Value)
	if err != nil {
		return fault.Refused.Errorf("the value: %w", err)
	}
	errs := atOnce(len(u.Addresses), func(i int) error {
		err := u.pools.logIn(ctx, endpoint{u.Addresses[i], u.TLS, u.CA}, admin.Login{Username: u.User, Password: password})
		if fault.Is(err, fault.Refused) && u.needsNoLogin(ctx, r, i, password) {
			return nil
		}
		return at(u.Addresses[i], err)
	})
	if slices.ContainsFunc(errs, func(err error) bool { return fault.Is(err, fault.Refused) }) {
		return summary(fault.Refused, errs)
	}
	return summary(fault.Unavailable, errs)
}

// needsNoLogin reports whether a node's refusal says nothing against a password: the
// user has it and is locked, or the node is a Sentinel that has no such user.
func (u *user) needsNoLogin(ctx context.Context, r strategy.Request, node int, password secret.Value) bool {
	all, release, err := u.connect(ctx, r)
	if err != nil {
		return false
	}
	defer release()
	n := all[node]
	return n.inspect(ctx) == nil && (!n.hasUser() || n.acl.off() && slices.Contains(n.acl.hashes, hash(password)))
}

// Revoke removes the password at once where no other server can log in with it. Elsewhere it waits
// until every node has answered, and every replica and Sentinel has the current password.
func (u *user) Revoke(ctx context.Context, r strategy.Request, handle string) error {
	if !hashPattern.MatchString(handle) {
		return nil
	}
	all, release, err := u.connect(ctx, r)
	if err != nil {
		return err
	}
	defer release()
	err = all.each(func(n *node) error {
		if n.admin.Username == u.User && hash(n.admin.Password) == handle {
			return errOwnPassword
		}
		if err := n.inspect(ctx); err != nil || n.mayBeLinkedTo() {
			return err
		}
		return n.removePassword(ctx, handle)
	})
	if err == nil {
		err = all.moveLinks(ctx, handle, u.SecretIn(r.Current.Value))
	}
	if err != nil {
		return err
	}
	return all.where((*node).mayBeLinkedTo).each(func(n *node) error { return n.removePassword(ctx, handle) })
}

var errOwnPassword = errors.New(`the admin logs in with the very password that is being rotated, and would lock itself out; ` +
	`set admin to another user, or to {"secret": PATH} with this secret's own path`)
