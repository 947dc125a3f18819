// Package local runs all of Keyturn as one process, on a data folder.
package local

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"

	"keyturn/internal/app"
	"keyturn/internal/app/sinks"
	"keyturn/internal/app/web"
	"keyturn/internal/awsconfig"
	"keyturn/internal/issuer"
	"keyturn/internal/metrics"
	"keyturn/internal/rotation"
	"keyturn/internal/worker"
)

// Options are the flags of keyturn serve.
type Options struct {
	Data, KeyFile   string
	Listen          string
	TLSCert, TLSKey string
	AllowPlainHTTP  bool
	// Example adds a secret that rotates every few seconds.
	Example bool

	Out io.Writer
	Log *slog.Logger
}

// drainTime is how long a stop waits for the calls in progress. What is cut off
// after that is resumed at the next start, as it is after a crash.
const drainTime = 8 * time.Second

// Serve runs Keyturn until ctx ends.
func Serve(ctx context.Context, o Options) (err error) {
	secure, err := o.tlsConfig()
	if err != nil {
		return err
	}
	f, err := openFolder(ctx, o.Data, o.KeyFile)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.table.Close()) }()
	listener, url, err := listen(o.Listen, secure)
	if err != nil {
		return err
	}
	defer func() { _ = listener.Close() }() // the server has closed it, if it ran

	token, tokenFile, err := f.operatorToken()
	if err != nil {
		return err
	}
	pool := worker.NewPool(f.table, o.Log)
	a, handler, err := wire(app.Home{
		Table: f.table, Sealer: f.sealer, Queue: pool, Log: o.Log, AWS: lazyAWS(),
		SigningKeys: issuer.Sealed(f.sealer), URL: url, Local: true, Backup: f.backup,
	}, token)
	if err != nil {
		return err
	}

	_, _ = fmt.Fprintf(o.Out, "Keyturn is serving %s at %s\n", o.Data, url)
	if tokenFile != "" {
		_, _ = fmt.Fprintf(o.Out, "The first token is in %s\n", tokenFile)
	}
	if o.Example {
		if err := loadExample(ctx, a, o.Out, url, tokenFile); err != nil {
			return fmt.Errorf("load the example: %w", err)
		}
	}
	return run(ctx, a, pool, listener, handler)
}

func wire(home app.Home, token string) (*app.App, http.Handler, error) {
	var counted metrics.Prometheus
	home.Count = counted.Observe
	a, err := app.New(home)
	if err == nil {
		err = sinks.Attach(a)
	}
	if err != nil {
		return nil, nil, err
	}
	scrape := func(ctx context.Context, tenant string) (string, error) {
		backlogs, err := a.Catalog.Backlogs(ctx, time.Now().Add(-time.Second)) // what fell due just now is not late
		return counted.Text(tenant, backlogs), err
	}
	handler, err := web.Handler(a, func(context.Context) (string, error) { return token, nil }, scrape)
	return a, handler, err
}

func run(ctx context.Context, a *app.App, pool *worker.Pool, listener net.Listener, handler http.Handler) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	drained := make(chan struct{})
	go func() {
		defer close(drained)
		awaitResume(ctx, a)
		pool.Run(ctx, a.Look, rotation.LeaseTime)
	}()
	server := &http.Server{
		Handler: handler, ErrorLog: slog.NewLogLogger(a.Log.Handler(), slog.LevelWarn), MaxHeaderBytes: 64 << 10,
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: 30 * time.Second, WriteTimeout: time.Minute, IdleTimeout: 2 * time.Minute,
	}
	server.RegisterOnShutdown(a.Ops.Watchers.Close)
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()

	var err error
	select {
	case <-ctx.Done():
	case err = <-failed:
		stop()
	}
	drainCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTime)
	defer cancel()
	_ = server.Shutdown(drainCtx) // it fails only by running out of time, which is told below
	select {
	case <-drained:
	case <-drainCtx.Done():
	}
	a.Log.Info("stopped", "work_cut_off", drainCtx.Err() != nil)
	return err
}

func lazyAWS() func(context.Context) (aws.Config, error) {
	load := sync.OnceValues(func() (aws.Config, error) { return awsconfig.Load(context.Background()) })
	return func(context.Context) (aws.Config, error) { return load() }
}
