// Package strategytest has a target that lives in memory and records what it
// holds, for testing the engine against each shape of strategy.
package strategytest

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/secret/secretpolicy"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
)

// Shape is one of the ways in which real targets behave.
type Shape string

// The shapes.
const (
	// Vendor makes each key itself, once for a request id, and cannot verify.
	Vendor Shape = "vendor"
	// Passwords holds any number of values that Keyturn makes, as Redis does.
	Passwords Shape = "passwords"
	// TwoUsers alternates between two database users.
	TwoUsers Shape = "two-users"
	// OneUser changes one password in place, and needs the old one to do so.
	OneUser Shape = "one-user"
)

// Shapes returns them all.
func Shapes() []Shape { return []Shape{Vendor, Passwords, TwoUsers, OneUser} }

// Target is the far side of any number of secrets. A value is "HANDLE:PASSWORD".
type Target struct {
	// Fail, if set, is asked before each call: "stage", "apply", "verify" or "revoke".
	Fail func(ctx context.Context, call string, r strategy.Request) error
	// Uses, if set, tells who uses a handle.
	Uses func(handle string) ([]strategy.Use, error)

	mu      sync.Mutex
	held    map[string]string // the value of each handle
	answers map[string]strategy.Credential
	seen    []string
}

// New returns a target that holds nothing.
func New() *Target {
	return &Target{held: map[string]string{}, answers: map[string]strategy.Credential{}}
}

// Kind returns the strategy "fake", whose settings are shape, host, users, offline and keeps_previous.
func (t *Target) Kind() strategy.Kind {
	return strategy.Kind{Type: "fake", Open: func(config settings.Object) (strategy.Strategy, error) {
		f := fake{target: t}
		err := config.Decode(&f)
		return f, err
	}}
}

// Accepts reports whether the value would log in.
func (t *Target) Accepts(v secret.Value) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return !v.IsZero() && t.held[handleOf(v)] == v.RevealText()
}

// Held returns the values that would log in.
func (t *Target) Held() []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Sorted(maps.Values(t.held))
}

// Seen returns every value that the target has ever held.
func (t *Target) Seen() []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Clone(t.seen)
}

// Add makes the target accept a value, as a person would.
func (t *Target) Add(v secret.Value) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.add(v)
}

// Reset makes the target accept this value alone, as after a failover to a
// replica that had heard of no later change.
func (t *Target) Reset(v secret.Value) {
	t.mu.Lock()
	defer t.mu.Unlock()
	clear(t.held)
	t.add(v)
}

func (t *Target) add(v secret.Value) {
	t.held[handleOf(v)] = v.RevealText()
	if !slices.Contains(t.seen, v.RevealText()) {
		t.seen = append(t.seen, v.RevealText())
	}
}

func handleOf(v secret.Value) string {
	handle, _, _ := strings.Cut(v.RevealText(), ":")
	return handle
}

type fake struct {
	Shape         Shape  `json:"shape"`
	Host          string `json:"host"`
	Offline       bool   `json:"offline"`
	Users         string `json:"users"`
	KeepsPrevious bool   `json:"keeps_previous"`
	target        *Target
}

func (f fake) Traits() strategy.Traits {
	overlaps := map[Shape]strategy.Overlap{TwoUsers: strategy.TwoSlots, OneUser: strategy.InPlace}
	return strategy.Traits{
		Target: "fake://" + f.Host, Accounts: strings.Fields(f.Users), Overlap: overlaps[f.Shape],
		Verifies: f.Shape != Vendor, KeepsPrevious: f.KeepsPrevious, StagesOffline: f.Offline,
	}
}

func (f fake) ask(ctx context.Context, call string, r strategy.Request) error {
	if f.target.Fail == nil {
		return nil
	}
	return f.target.Fail(ctx, call, r)
}

func (f fake) Stage(ctx context.Context, r strategy.Request) (c strategy.Candidate, err error) {
	if err := f.ask(ctx, "stage", r); err != nil || f.Shape == Vendor {
		return c, err
	}
	format, err := secretpolicy.Format("")
	if err != nil {
		return c, err
	}
	password, err := r.Generate(ctx, format)
	c.Handle = string(r.Path) + "/a"
	switch {
	case f.Shape == Passwords:
		c.Handle = r.ID
	case f.Shape == TwoUsers && r.Current.Handle == c.Handle:
		c.Handle = string(r.Path) + "/b"
	}
	c.Value = secret.StringValue(c.Handle + ":" + password.RevealText())
	return c, err
}

func (f fake) Apply(ctx context.Context, r strategy.Request, c strategy.Candidate) (strategy.Credential, error) {
	if err := f.ask(ctx, "apply", r); err != nil {
		return strategy.Credential{}, err
	}
	t := f.target
	logsIn := func(c strategy.Candidate) bool { return t.Accepts(c.Value) }
	if f.Shape == OneUser && !r.Current.Value.IsZero() && !t.Accepts(r.Current.Value) && !slices.ContainsFunc(r.Abandoned, logsIn) {
		return strategy.Credential{}, fault.Refused.Errorf("the old password does not log in")
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if f.Shape == Vendor {
		if _, repeated := t.answers[r.ID]; !repeated {
			handle := fmt.Sprintf("key%d", len(t.answers)+1)
			t.answers[r.ID] = strategy.Credential{Value: secret.StringValue(handle + ":made-by-the-vendor"), Handle: handle}
			t.add(t.answers[r.ID].Value)
		}
		return t.answers[r.ID], nil
	}
	t.add(c.Value)
	return c.Credential, nil
}

func (f fake) Verify(ctx context.Context, r strategy.Request, c strategy.Credential) error {
	if err := f.ask(ctx, "verify", r); err != nil || f.target.Accepts(c.Value) {
		return err
	}
	return fault.Refused.Errorf("wrong password")
}

func (f fake) Identify(v secret.Value) (string, error) {
	switch {
	case f.Shape == Vendor:
		return "", nil
	case !strings.Contains(v.RevealText(), ":"):
		return "", fault.Invalid.Errorf("must be HANDLE:PASSWORD")
	}
	return handleOf(v), nil
}

func (f fake) Revoke(ctx context.Context, r strategy.Request, handle string) error {
	if err := f.ask(ctx, "revoke", r); err != nil {
		return err
	}
	f.target.mu.Lock()
	defer f.target.mu.Unlock()
	delete(f.target.held, handle)
	return nil
}

func (f fake) Uses(_ context.Context, _ strategy.Request, handle string, _ time.Time) ([]strategy.Use, error) {
	if f.target.Uses == nil {
		return nil, nil
	}
	return f.target.Uses(handle)
}
