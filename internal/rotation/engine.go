// Package rotation is Keyturn's engine: the state machine that takes a secret from
// one version to the next, and the requests that set it going.
//
// Read it in this order: agenda.go (what a secret has to do, and when), run.go
// (how one worker comes to do it alone) and machine.go (the steps of a rotation).
//
// A candidate is staged, and then committed or abandoned. A revocation is owed,
// and then carried out or spared.
//
// It knows no driver, no HTTP and no AWS type, and trusts its caller to have
// authorized the actor.
package rotation

import (
	"context"
	"io"
	"log/slog"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/store"
	"keyturn/internal/strategy"
	"keyturn/internal/table"
)

// Config is what an engine is made of.
type Config struct {
	Catalog    *catalog.Catalog
	Strategies strategy.Registry
	OpenSource strategy.OpenSource
	Stores     *store.Registry
	// Given are the default tenant's connections that come from the environment.
	Given []store.Connection
	// Queue is told of work that has just become due. It may be nil.
	Queue  Queue
	Random io.Reader
	Log    *slog.Logger
	// MinInterval is the shortest schedule that the deployment can keep.
	MinInterval time.Duration
	// Alone says that no other process uses the table, so that another's lease
	// is one that a dead process left.
	Alone bool
}

// Queue carries hints that an item is due. A lost hint only delays the work.
type Queue interface {
	Send(ctx context.Context, timers ...table.Timer) error
}

// Engine is safe for concurrent use, and any number may share a table.
type Engine struct {
	Config
	process string
}

// New returns an engine.
func New(c Config) *Engine { return &Engine{c, c.Catalog.NewID("proc")} }

// Look does whatever is due on an item. It may be called at any time, any number
// of times. A rotation that fails is recorded and is no error: an error means
// that the engine could not keep its own records.
func (e *Engine) Look(ctx context.Context, key table.Key) error {
	record, err := e.Catalog.Timed(ctx, key)
	if err != nil {
		return err
	}
	switch record := record.(type) {
	case *catalog.Secret:
		return e.newRun().work(ctx, record)
	case *catalog.Version:
		return e.expire(ctx, record)
	case *catalog.Job:
		return e.resume(ctx, record)
	case *catalog.Tenant:
		return e.Catalog.Sweep(ctx, record)
	case *catalog.Replay:
		if !record.ExpiresAt.After(e.now()) {
			return e.forget(ctx, record)
		}
	}
	return nil
}

func (e *Engine) now() time.Time { return e.Catalog.Now() }

// forget deletes a record that has had its time. If it has changed meanwhile,
// its new timer speaks for it.
func (e *Engine) forget(ctx context.Context, record catalog.Record) error {
	ch := e.Catalog.Change()
	ch.Delete(record)
	return catalog.UnlessOvertaken(ch.Commit(ctx))
}

// hint tells the queue of a timer that is already due, to spare it the wait for
// the scheduler.
func (e *Engine) hint(ctx context.Context, t table.Timer) {
	if e.Queue == nil || t.Due.IsZero() || t.Due.After(e.now()) {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
	defer cancel()
	if err := e.Queue.Send(ctx, t); err != nil {
		e.Log.WarnContext(ctx, "could not queue work, which now waits for the scheduler", "item", t.Name, "error", err)
	}
}
