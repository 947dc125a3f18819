package sqluser

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/strategy"
)

// Client is what a server shows of the program behind a session. Each part may be "".
type Client struct {
	Program string
	// Host has no port, so that a program is the same client when it connects again.
	Host     string
	Database string
}

// maxUses bounds the clients that are named for one user.
const maxUses = 50

// Uses implements [strategy.UseReporter]. A password serves the whole server, so a session in
// any database counts. A lone user has none: its old sessions cannot be told from its new ones.
func (t *target) Uses(ctx context.Context, r strategy.Request, handle string, _ time.Time) ([]strategy.Use, error) {
	a, ours := t.account(handle)
	if !ours || t.inPlace() {
		return nil, nil
	}
	var (
		mu    sync.Mutex
		names []string
	)
	ask := func(ctx context.Context, e Endpoint) error {
		return t.asAdminAt(e, r)(ctx, func(s Session) error {
			clients, err := s.Clients(ctx, a)
			mu.Lock()
			defer mu.Unlock()
			for _, c := range clients {
				names = append(names, t.describe(c, a))
			}
			return err
		})
	}
	err := ask(ctx, t.endpoint)
	if err == nil {
		ctx, cancel := context.WithTimeout(ctx, maxWait) // a silent replica must not keep a revocation waiting
		defer cancel()
		err = t.onEachReplica(func(e Endpoint) error { return ask(ctx, e) })
	}
	if err != nil {
		return nil, fault.Unavailable.Errorf("list the sessions of %q: %w", a.Name, err)
	}
	slices.Sort(names)
	names = slices.Compact(names)
	var uses []strategy.Use
	for _, name := range names[:min(len(names), maxUses)] {
		uses = append(uses, strategy.Use{Name: name})
	}
	return uses, nil
}

// describe leaves the server out, as a pooler among the replicas shows the primary's sessions again.
func (t *target) describe(c Client, a Account) string {
	name := fmt.Sprintf("%s as %s", cmp.Or(c.Program, "a session"), a.Name)
	if c.Host != "" {
		name += " from " + c.Host
	}
	if c.Database != "" && t.config.Database != "" && c.Database != t.config.Database {
		name += " in the database " + c.Database
	}
	return name
}

// lookAtUses warns of what would keep Uses from answering. That stops no rotation.
func (c *check) lookAtUses(ctx context.Context) {
	ask := func(e Endpoint) error {
		return c.newAdminAt(e, c.request)(ctx, func(s Session) error {
			_, err := s.Clients(ctx, c.next)
			return err
		})
	}
	const outcome = "Keyturn cannot tell who still uses an old login, so wait_for_consumers would wait its whole time: %v"
	if err := ask(c.endpoint); err != nil {
		c.warn(outcome, err)
		return
	}
	for _, err := range c.askReplicas(ask) {
		if err != nil {
			c.warn(outcome, err)
		}
	}
}
