// Command pgx shows a connection pool that survives rotations. It prints each database user
// that it comes to run as. Its secret is the DB under the prefix, as the postgres strategy writes it.
//
//	go run ./examples/applications/pgx shop/prod
package main

import (
	"context"
	"flag"
	"log"
	"net"
	"net/url"
	"os"
	"os/signal"
	"strconv"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"keyturn/watch"
)

func main() {
	interval := flag.Duration("interval", 10*time.Second, "how often to look for a change")
	flag.Parse()
	if err := run(flag.Arg(0), *interval); err != nil {
		log.Fatal(err)
	}
}

func run(prefix string, interval time.Duration) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	pool, closePool, err := openPool(ctx, prefix, interval)
	if err != nil {
		return err
	}
	defer closePool()
	for last := ""; ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
		var user string
		if err := pool.QueryRow(ctx, "SELECT session_user").Scan(&user); err != nil && ctx.Err() == nil {
			log.Print("FAILED: ", err)
		} else if err == nil && user != last {
			last = user
			log.Print("logged in as ", user)
		}
	}
	return nil
}

// openPool returns a pool whose new connections use the newest login that is known to work.
func openPool(ctx context.Context, prefix string, interval time.Duration) (*pgxpool.Pool, func(), error) {
	var login atomic.Pointer[pgx.ConnConfig]
	config, err := pgxpool.ParseConfig("") // the pool's own settings; it connects only when it is first used
	if err != nil {
		return nil, nil, err
	}
	config.BeforeConnect = func(_ context.Context, c *pgx.ConnConfig) error {
		*c = *login.Load().Copy()
		return nil
	}
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return nil, nil, err
	}
	w, err := watch.Open(ctx, prefix, watch.Options{
		Interval: interval,
		OnChange: func(ctx context.Context, values watch.Values) error {
			next, err := tryLogin(ctx, values)
			if err != nil {
				return err // the pool keeps the old login, and Keyturn is told so
			}
			login.Store(next)
			pool.Reset() // a connection that is in use finishes its work, and is then closed
			return nil
		},
	})
	if err != nil {
		pool.Close()
		return nil, nil, err
	}
	return pool, func() {
		pool.Close() // first, as closing the watcher says that nothing is held
		if err := w.Close(); err != nil {
			log.Print(err)
		}
	}, nil
}

// tryLogin takes TLS and other settings from the usual variables, such as PGSSLMODE.
func tryLogin(ctx context.Context, values watch.Values) (*pgx.ConnConfig, error) {
	var db struct {
		Username, Password, Host, Database string
		Port                               int
	}
	if err := values.Decode("DB", &db); err != nil {
		return nil, err
	}
	address := url.URL{Scheme: "postgres", Host: net.JoinHostPort(db.Host, strconv.Itoa(db.Port)), Path: db.Database, RawQuery: "connect_timeout=30"}
	config, err := pgx.ParseConfig(address.String())
	if err != nil {
		return nil, err
	}
	config.User, config.Password = db.Username, db.Password // both change at a rotation
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	return config, conn.Close(ctx)
}
