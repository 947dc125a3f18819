package sqluser

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"keyturn/internal/strategy"
)

// check is one look at all that a rotation depends on. It asks the questions that
// Apply and Verify ask, so that it fails only where they would.
type check struct {
	*target
	request strategy.Request
	next    Account
	// current is zero if the secret has no login yet.
	current user

	problems, warnings []string
}

// Check implements [strategy.Checker].
func (t *target) Check(ctx context.Context, r strategy.Request) ([]string, error) {
	c := &check{target: t, request: r}
	c.current, _ = t.userIn(r.Current.Value)
	if err := c.run(ctx); err != nil {
		c.fail(err)
	}
	var problems []error
	for _, text := range c.problems {
		problems = append(problems, errors.New(text))
	}
	return c.warnings, errors.Join(problems...)
}

// run returns an error after which nothing more can be tried.
func (c *check) run(ctx context.Context) error {
	staged, err := c.Stage(ctx, c.request) // it changes nothing, and the password is thrown away
	if err != nil {
		return err
	}
	c.next, _ = c.account(staged.Handle)
	if err := c.asChanger(ctx, c.endpoint, func(s Session) error { return c.lookAtPrimary(ctx, s) }); err != nil {
		return err
	}
	c.lookAtLogins(ctx)
	c.lookAtReplicas(ctx)
	c.lookAtValue()
	if c.inPlace() {
		return nil
	}
	c.lookAtUses(ctx)
	p, switching := c.pair(c.request, c.next)
	p.Checking = true
	found, err := c.compare(ctx, p)
	c.add(found, err, !switching || !c.config.Verify)
	return nil
}

// asChanger logs in as whoever changes the password.
func (c *check) asChanger(ctx context.Context, e Endpoint, use func(Session) error) error {
	if c.selfServed(c.request) {
		return c.at(e, c.current)(ctx, use)
	}
	return c.newAdminAt(e, c.request)(ctx, use)
}

func (c *check) lookAtPrimary(ctx context.Context, s Session) error {
	if err := s.Writable(ctx); err != nil {
		return err
	}
	for _, a := range c.accounts {
		found, err := s.MaySet(ctx, a, c.configuredHashing())
		if err != nil {
			err = fmt.Errorf("%q cannot be rotated: %w", a.Name, err)
		}
		c.add(found, err, a != c.next && errors.Is(err, ErrNoUser)) // a user that is gone needs no revocation
		if a == c.next && err != nil {
			return nil
		}
	}
	if c.inPlace() {
		c.lookAtLoneUser(ctx, s)
		return nil
	}
	found, err := c.obstacles(ctx, s, c.request, c.next)
	c.add(found, err, false)
	if open, _ := s.CountSessions(ctx, c.next); open > 0 && !c.config.EndSessions && !c.current.password.IsZero() {
		c.warn("%q still has %d open sessions, each of which can change its password; end_sessions ends them at revocation", c.next.Name, open)
	}
	return nil
}

// lookAtLoneUser only warns of a locked account, as changing its password makes nothing worse.
func (c *check) lookAtLoneUser(ctx context.Context, s Session) {
	found, err := s.Usable(ctx, c.next, c.request.NeededUntil)
	for i, f := range found {
		found[i].Warning = !f.Expired || !c.config.Verify
	}
	c.add(found, err, false)
	if c.current.password.IsZero() {
		return
	}
	poolers, err := c.poolers(ctx, s, c.current)
	if err == nil {
		found, err = c.poolerObstacles(ctx, poolers, c.next)
		c.add(found, err, !c.config.Verify)
	}
	for _, p := range poolers {
		outcome := "the rotation will put the old password back, and fail"
		if !c.config.Verify {
			outcome = "the rotation will lock the application out, as verify is false"
		}
		c.warn("only a change shows whether the pooler at %s learns of new passwords: if %q is in a static auth_file, and not found by auth_query, %s",
			p.Address(), c.next.Name, outcome)
	}
}

// lookAtLogins tries the current login, and as much of the next as needs no password.
func (c *check) lookAtLogins(ctx context.Context) {
	if active, known := c.account(c.request.Current.Handle); known && c.config.PasswordFormat == "" {
		switch asked, _ := c.challenge(ctx, c.endpoint, active); { // a failure shows in the login below
		case asked.MD5 && c.config.Verify:
			c.warn("%q has an md5 password, so new ones are md5 too; once all clients know SCRAM, set password_format to scram-sha-256", active.Name)
		case asked.MD5:
			c.warn("%q has an md5 password, and new ones will be SCRAM, which old clients do not know; to keep md5, set password_format to md5", active.Name)
		}
	}
	if !c.config.Verify {
		c.warn("no login was tried, and a rotation will try none, as verify is false")
		return
	}
	c.lookAtDoor(ctx, c.endpoint)
	if c.current.password.IsZero() || !c.inPlace() {
		c.warn("the login of %q was not tried, as nobody knows its password; a rotation tries it before readers get it", c.next.Name)
	}
	if !c.current.password.IsZero() {
		if err := c.try(ctx, c.endpoint, c.current, false); err != nil {
			c.add(nil, fmt.Errorf("the current credential: %w", err), isShutOut(err) || !c.inPlace() && !errors.Is(err, ErrQuery))
		}
	}
}

// lookAtDoor finds a user that pg_hba.conf keeps out, or lets in unasked.
func (c *check) lookAtDoor(ctx context.Context, e Endpoint) {
	asked, err := c.challenge(ctx, e, c.next)
	c.add(nil, err, false)
	if asked.Unasked {
		c.warn("%s lets %q in from Keyturn's address with no password, so a login proves nothing about one", e.Address(), c.next.Name)
	}
}

func (c *check) lookAtReplicas(ctx context.Context) {
	if c.config.EndSessions {
		for _, err := range c.askReplicas(func(e Endpoint) error { return c.asChanger(ctx, e, onlyLogIn) }) {
			c.add(nil, err, false)
		}
	}
	if !c.config.Verify {
		return
	}
	works := !c.current.password.IsZero() && len(c.replicas) > 0 && c.as(c.current)(ctx, onlyLogIn) == nil
	failures := c.askReplicas(func(e Endpoint) error {
		if works {
			return c.rehearseOn(ctx, e, c.current)
		}
		conn, err := e.Dial(ctx, "tcp", e.Address())
		if err == nil {
			_ = conn.Close() // nothing was sent
		}
		return err
	})
	for i, err := range failures {
		// Two users lose nothing by waiting for a replica, and the next one is not bound by the active one's limits.
		c.add(nil, err, !c.inPlace() && (errors.Is(err, errLagging) || errors.Is(err, ErrLocked)))
		if err == nil {
			c.lookAtDoor(ctx, c.replicas[i])
		}
		if err == nil && !works {
			c.warn("no login was tried on the replica %s, as no password is known to work", c.replicas[i].Address())
		}
	}
}

// lookAtValue warns if applications are sent to an address where no login is tried.
func (c *check) lookAtValue() {
	host, named := c.request.Current.Value.Field("host")
	port, _ := c.request.Current.Value.Field("port")
	if !named || !host.IsString() {
		return
	}
	address := net.JoinHostPort(host.RevealText(), cmp.Or(port.RevealText(), fmt.Sprint(c.config.Port)))
	isTried := func(e Endpoint) bool { return strings.EqualFold(e.Address(), address) }
	if !isTried(c.endpoint) && !slices.ContainsFunc(c.replicas, isTried) {
		c.warn("the value's host and port are not the strategy's, so new logins are not tried there; if that is a replica or a pooler, add it to replicas")
	}
}

// add records findings, and an error unless it is nil. If harmless, none of them stops a rotation.
func (c *check) add(found []Finding, err error, harmless bool) {
	for _, f := range found {
		c.record(f.String(), harmless || f.Warning)
	}
	if err != nil {
		c.record(err.Error(), harmless)
	}
}

func (c *check) fail(err error) { c.record(err.Error(), false) }

func (c *check) warn(format string, args ...any) { c.record(fmt.Sprintf(format, args...), true) }

func (c *check) record(line string, isWarning bool) {
	to := &c.problems
	if isWarning {
		to = &c.warnings
	}
	if !slices.Contains(*to, line) {
		*to = append(*to, line)
	}
}
