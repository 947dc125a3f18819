package rotationtest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"keyturn/internal/settings"
	"keyturn/internal/store/storetest"
	"keyturn/internal/strategy"
	"keyturn/internal/table"
)

// Scenario is a stretch of a deployment's life, to be broken at every point.
type Scenario struct {
	// Rig is set up, with work that falls due within For.
	Rig *Rig
	For time.Duration
	// Broken checks the world just after the fault, and Healed once For has passed.
	Broken, Healed func()
}

// Fault is a way of breaking a scenario.
type Fault string

// The faults.
const (
	// Crash ends the process at one point, and a new one takes over.
	Crash Fault = "crash"
	// Blip fails one point alone. After a call, that is a lost reply.
	Blip Fault = "blip"
)

// BreakEverywhere runs a fresh scenario for each point before and after a table
// write or an outside call, with the fault at that point.
func BreakEverywhere(t *testing.T, fault Fault, setUp func(*testing.T) Scenario) {
	t.Helper()
	for at, reached := 0, true; reached && !t.Failed(); at++ {
		t.Run(fmt.Sprint(fault, " at point ", at), func(t *testing.T) {
			if reached = breakAt(t, fault, at, setUp(t)); !reached && at == 0 {
				t.Fatal("the scenario makes no write and no call")
			}
		})
	}
}

// crashed is what a crash panics with, so that no error handling of the engine's runs.
type crashed struct{}

func breakAt(t *testing.T, fault Fault, at int, s Scenario) (reached bool) {
	r, seen := s.Rig, 0
	end := r.Now().Add(s.For)
	r.Hook = func(point string) error {
		if seen++; seen-1 != at {
			return nil
		}
		t.Log("the fault is", point)
		if reached = true; fault == Crash {
			panic(crashed{})
		}
		return errors.New("injected fault")
	}
	for next, ok := r.nextTimer(end); ok && !reached; next, ok = r.nextTimer(end) {
		if err := r.passOrCrash(max(next.Due.Sub(r.Now()), 0)); err != nil && !reached {
			t.Fatal(err)
		}
	}
	r.Hook = nil
	s.Broken()
	r.Pass(end.Sub(r.Now()))
	s.Healed()
	return reached
}

func (r *Rig) passOrCrash(d time.Duration) error {
	defer func() {
		if cause := recover(); cause == (crashed{}) {
			r.Restart()
		} else if cause != nil {
			panic(cause)
		}
	}()
	return r.TryPass(d)
}

// around runs a call between its two hooks.
func (r *Rig) around(name string, call func() error) error {
	if r.Hook == nil {
		return call()
	}
	if err := r.Hook("before " + name); err != nil {
		return err
	}
	if err := call(); err != nil {
		return err
	}
	return r.Hook("after " + name)
}

type hookedTable struct {
	table.Table
	rig *Rig
}

func (h hookedTable) Commit(ctx context.Context, writes ...table.Write) error {
	return h.rig.around("commit", func() error { return h.Table.Commit(ctx, writes...) })
}

func (r *Rig) hooked(kind strategy.Kind) strategy.Kind {
	open := kind.Open
	kind.Open = func(config settings.Object) (strategy.Strategy, error) {
		s, err := open(config)
		if target, ok := s.(strategy.Target); ok && err == nil {
			if s = (hookedTarget{target, r}); target.Traits().SharedHandles {
				s = hookedVendor{hookedTarget{target, r}, target.(vendor)}
			}
		}
		return s, err
	}
	return kind
}

type hookedTarget struct {
	strategy.Target
	rig *Rig
}

// vendor is what the vendor strategy can do beyond a target. None of it changes anything.
type vendor interface {
	strategy.Parser
	strategy.Checker
	strategy.KeyLister
}

type hookedVendor struct {
	hookedTarget
	vendor
}

func (h hookedTarget) Stage(ctx context.Context, r strategy.Request) (c strategy.Candidate, err error) {
	err = h.rig.around("stage", func() (err error) {
		c, err = h.Target.Stage(ctx, r)
		return err
	})
	return c, err
}

func (h hookedTarget) Apply(ctx context.Context, r strategy.Request, c strategy.Candidate) (held strategy.Credential, err error) {
	err = h.rig.around("apply", func() (err error) {
		held, err = h.Target.Apply(ctx, r, c)
		return err
	})
	return held, err
}

func (h hookedTarget) Verify(ctx context.Context, r strategy.Request, c strategy.Credential) error {
	return h.rig.around("verify", func() error { return h.Target.Verify(ctx, r, c) })
}

func (h hookedTarget) Revoke(ctx context.Context, r strategy.Request, handle string) error {
	return h.rig.around("revoke", func() error { return h.Target.Revoke(ctx, r, handle) })
}

func (h hookedTarget) Uses(ctx context.Context, r strategy.Request, handle string, replacedAt time.Time) (uses []strategy.Use, err error) {
	if reporter, tells := h.Target.(strategy.UseReporter); tells {
		return reporter.Uses(ctx, r, handle, replacedAt)
	}
	return nil, nil
}

func (r *Rig) storeHook(ctx context.Context, call storetest.Call) error {
	if r.Hook == nil {
		return nil
	}
	when := map[bool]string{false: "before", true: "after"}[call.After]
	// A call that the hook has held up past its deadline does not arrive.
	return cmp.Or(r.Hook(when+" store "+map[string]string{"get": "read", "put": "write"}[call.Op]), ctx.Err())
}
