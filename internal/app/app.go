// Package app is the wiring: with its sub-packages, the only place that names
// concrete drivers and reads the environment.
//
// It is split so that each binary links only what it uses. This package makes
// the engine, web puts the API on it, and local and cloud are its two homes.
package app

import (
	"context"
	"crypto/rand"
	"log/slog"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"

	"keyturn/internal/catalog"
	"keyturn/internal/rotation"
	"keyturn/internal/seal"
	"keyturn/internal/table"
)

// Home is what differs between one machine and AWS.
type Home struct {
	Table  table.Table
	Sealer seal.Sealer
	Queue  rotation.Queue
	Log    *slog.Logger
	// AWS is not called until an AWS feature is used.
	AWS func(context.Context) (aws.Config, error)
	// Local is true under keyturn serve, which has its table to itself.
	Local bool
}

// App is the part of Keyturn that does not depend on its home.
type App struct {
	Home
	Catalog *catalog.Catalog
	Engine  *rotation.Engine
}

// New wires the engine. It makes no call to anything.
func New(home Home) (*App, error) {
	a := &App{Home: home}
	a.Catalog = catalog.New(catalog.Config{Table: home.Table, Sealer: home.Sealer, Now: time.Now, Observe: a.observe})
	minInterval := time.Minute // the scheduler's tick
	if home.Local {
		minInterval = time.Second
	}
	a.Engine = rotation.New(rotation.Config{
		Catalog: a.Catalog, Strategies: a.strategies(), Stores: a.stores(), Queue: home.Queue,
		Random: rand.Reader, Log: home.Log, MinInterval: minInterval, Alone: home.Local,
	})
	return a, nil
}

// Look does whatever is due on an item.
func (a *App) Look(ctx context.Context, key table.Key) error { return a.Engine.Look(ctx, key) }

func (a *App) observe(ctx context.Context, e *catalog.Event) {
	if e.Type == catalog.SecretRotated {
		a.Log.InfoContext(ctx, "rotated", "tenant", e.Tenant, "path", e.Path, "version", e.Detail.NewVersion, "rotation_id", e.Detail.RotationID)
	}
}
