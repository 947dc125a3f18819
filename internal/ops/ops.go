// Package ops puts together what callers can do, which its sub-packages hold by
// noun, and hands each timer to the part that owns it.
package ops

import (
	"context"
	"io"
	"log/slog"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/connections"
	"keyturn/internal/ops/consumers"
	"keyturn/internal/ops/policies"
	"keyturn/internal/ops/secrets"
	"keyturn/internal/ops/stores"
	"keyturn/internal/ops/watchers"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/store"
	"keyturn/internal/strategy"
	"keyturn/internal/table"
)

// Config is what the operations are made of.
type Config struct {
	Catalog    *catalog.Catalog
	Strategies strategy.Registry
	OpenSource strategy.OpenSource
	Stores     *store.Registry
	// Given are the default tenant's connections that come from the environment.
	Given []store.Connection
	// Queue is told of work that has just become due. It may be nil.
	Queue  rotation.Queue
	Random io.Reader
	Log    *slog.Logger
	// MinInterval is the shortest schedule that the deployment can keep.
	MinInterval time.Duration
	// Alone says that no other process uses the table.
	Alone bool
}

// Service is all the operations of one process. It is safe for concurrent use.
type Service struct {
	Engine      *rotation.Engine
	Connections *connections.Service
	Secrets     *secrets.Service
	Policies    *policies.Service
	Stores      *stores.Service
	Consumers   *consumers.Service
	Watchers    *watchers.Hub
}

// New returns the operations. It makes no call to anything.
func New(c Config) *Service {
	s := &Service{Connections: connections.New(c.Catalog, c.Stores, c.Given)}
	s.Engine = rotation.New(rotation.Config{
		Catalog: c.Catalog, Strategies: c.Strategies, Locate: s.Connections.Locate, Queue: c.Queue, Random: c.Random, Log: c.Log, Alone: c.Alone,
		Read: func(ctx context.Context, by catalog.Actor, path secret.Path) (secret.Value, error) {
			reading, err := s.Secrets.Read(ctx, by, path, secrets.Which{})
			return reading.Value, err
		},
	})
	s.Secrets = secrets.New(s.Engine, c.Stores, c.OpenSource)
	s.Policies = policies.New(s.Engine, s.Secrets, c.MinInterval)
	s.Stores = stores.New(s.Engine, s.Secrets, s.Connections)
	s.Consumers = consumers.New(s.Engine, s.Secrets)
	s.Watchers = watchers.New(c.Catalog, s.Secrets, c.Alone)
	return s
}

// Look does whatever is due on an item. It may be called at any time, any number of times.
func (s *Service) Look(ctx context.Context, key table.Key) error {
	c := s.Engine.Catalog
	record, err := c.Timed(ctx, key)
	if err != nil {
		return err
	}
	switch record := record.(type) {
	case *catalog.Secret:
		return s.Engine.Work(ctx, record)
	case *catalog.Version:
		return s.Engine.Expire(ctx, record)
	case *catalog.Job:
		return s.Policies.Work(ctx, record)
	case *catalog.Report:
		return s.Consumers.Lapse(ctx, record)
	case *catalog.Tenant:
		return c.Sweep(ctx, record)
	case *catalog.Replay:
		if !record.ExpiresAt.After(c.Now()) {
			return c.Forget(ctx, record)
		}
	}
	return nil
}
