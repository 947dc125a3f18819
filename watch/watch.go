// Package watch keeps a program supplied with its secrets from Keyturn.
//
//	w, err := watch.Open(ctx, "shop/prod", watch.Options{})
//	if err != nil {
//		return err
//	}
//	defer w.Close()
//	key, err := w.Values().Reveal("STRIPE_KEY") // at each use; it makes no call
//
// A [Watcher] reads the values again when they change, and keeps the last ones while Keyturn is
// down. It tells Keyturn which versions the program holds, so that a policy with wait_for_consumers
// does not revoke them. A program that keeps a value, as a connection pool does, sets [Options.OnChange].
//
// It connects as the keyturn command does, by KEYTURN_ADDR, KEYTURN_TOKEN or KEYTURN_TOKEN_FILE,
// KEYTURN_TENANT and KEYTURN_CA_FILE. It needs no module but the standard library.
package watch

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"keyturn/internal/client"
)

// Options are all optional.
type Options struct {
	// OnChange is called with the first values before Open returns, and then with each new set, one
	// call at a time. Return nil once the program uses them: only then are they reported as held.
	// After an error it is called again at each interval, with the newest values. Its context ends
	// at Close, or for the first call with that of Open. It must not call Close.
	//
	// Where a change is told at once, the call follows at a random time within 10 seconds, or within
	// a twentieth of the shortest grace period, so that a fleet does not reconnect as one.
	OnChange func(context.Context, Values) error
	// OnRead is called with each new set after the first, as soon as it has been read and before OnChange.
	OnRead func(Values)

	// Name is what keyturn consumers shows. No two running programs with one token may share it.
	// The default is made of the host, the program, the prefix and the process id.
	Name string
	// Also lists the whole paths of single secrets outside the prefix. Each one's name is its path
	// with a slash before it, such as "/shared/DB".
	Also []string
	// Previous keeps the values that are in their grace period too, for [Values.Previous].
	Previous bool

	// Interval, if set, is how often to look for a change. Without it, keyturn serve tells of a change
	// at once, and Keyturn on AWS sets an interval from 10 to 90 seconds by the shortest grace period.
	Interval time.Duration
	// Refresh reads the values this often even with no change, as a secret with a source needs.
	Refresh time.Duration

	// Address takes the place of KEYTURN_ADDR.
	Address string
	// Token gives each request's token, in the place of the environment's. It may be called concurrently.
	Token func(context.Context) (string, error)
	// Logf is told of trouble and of its end. The default writes to the standard logger.
	Logf func(format string, args ...any)
}

// Watcher keeps the values under a prefix fresh. It is safe for concurrent use.
type Watcher struct {
	newest  atomic.Pointer[Values]
	stop    context.CancelFunc
	stopped chan struct{}
	// leave is a function so that printing a Watcher cannot reach what the reporter is changing.
	leave func() error
}

// opened counts this process's watchers with a default name, so that no two share one.
var opened atomic.Int32

// Open reads the values under a prefix, such as "shop/prod", and keeps them fresh until Close.
// "/" is the whole tenant. It fails if Keyturn does not answer, if there is no value, or if the first
// OnChange fails. Once it has returned, ctx has no more effect, and no error stops the watcher.
func Open(ctx context.Context, prefix string, options Options) (*Watcher, error) {
	if err := options.check(prefix); err != nil {
		return nil, err
	}
	c, err := client.FromEnvironment(options.Address, options.Token)
	if err != nil {
		return nil, err
	}
	return open(ctx, c, strings.TrimSuffix(prefix, "/"), options)
}

func open(ctx context.Context, c *client.Client, prefix string, options Options) (_ *Watcher, err error) {
	if options.Logf == nil {
		options.Logf = func(format string, args ...any) { log.Printf("keyturn: "+format, args...) }
	}
	l := &loop{Watcher: &Watcher{stopped: make(chan struct{})}, options: options, reader: newReader(c, prefix, options)}
	if err = l.read(ctx); err == nil {
		err = l.deliver(ctx)
	}
	if err != nil {
		c.HTTP.CloseIdleConnections()
		return nil, err
	}
	l.reports = startReporter(c, options.name(prefix), l.delivered.versions, options.Logf)
	l.leave = l.reports.leave
	l.lookout = newLookout(l.reader, options.Interval)
	ctx, l.stop = context.WithCancel(context.WithoutCancel(ctx))
	go l.run(ctx)
	return l.Watcher, nil
}

func (o Options) check(prefix string) error {
	switch err := client.CheckConsumerName(o.Name); {
	case prefix == "": // usually a variable that was not set
		return errors.New(`the prefix is empty; "/" is the whole tenant`)
	case o.Interval < 0 || o.Refresh < 0:
		return errors.New("the options Interval and Refresh must not be negative")
	case o.Name != "" && err != nil:
		return fmt.Errorf("the option Name %w", err)
	}
	return nil
}

func (o Options) name(prefix string) string {
	if o.Name != "" {
		return o.Name
	}
	name := client.ConsumerName(os.Args[0], prefix)
	if n := opened.Add(1); n > 1 {
		name += fmt.Sprint(" #", n)
	}
	return name
}

// Values returns the newest values that have been read, even if OnChange has yet to accept them.
// It makes no call and never waits.
func (w *Watcher) Values() Values { return *w.newest.Load() }

// Close stops the watcher, waits for a running OnChange, and tells Keyturn that the program holds
// nothing any more. So call it after the last use of a value. It waits up to 5 seconds for Keyturn.
// After an error the last report stands, as if the program had crashed.
func (w *Watcher) Close() error {
	w.stop()
	<-w.stopped
	return w.leave()
}

// loop has what only a watcher's own goroutine uses.
type loop struct {
	*Watcher
	reports *reporter
	options Options
	reader  *reader
	lookout *lookout
	// delivered is what OnChange last accepted. It is nil after a failure, which may have left anything in use.
	delivered *snapshot
	// failure is that of the last call or read.
	failure error
}

func (l *loop) run(ctx context.Context) {
	defer close(l.stopped)
	reading := trouble{logf: l.options.Logf, format: "%v; keeping the last values, and trying again", over: "Keyturn answers again"}
	using := trouble{logf: l.options.Logf, format: "ERROR: %v; the new values are not in use and not reported as held; trying again", over: "up to date again"}
	var deliverAt time.Time // zero while the program has the newest values
	for ctx.Err() == nil {
		reading.note(ctx, l.follow(ctx, deliverAt))
		if !l.Values().snapshot().equal(l.delivered) && deliverAt.IsZero() && l.options.OnChange != nil {
			deliverAt = time.Now().Add(rand.N(l.lookout.spread + 1))
		}
		if l.options.Interval == 0 && time.Now().Before(deliverAt) {
			continue
		}
		err := l.deliver(ctx) // even if Keyturn is down, as the last OnChange may have failed
		using.note(ctx, err)
		if deliverAt = time.Now().Add(jitter(usualInterval)); err == nil {
			deliverAt = time.Time{}
			l.reports.hold(l.delivered.versions)
		}
	}
}

// follow waits for a change and reads it. It returns by deliverAt, unless that is zero.
func (l *loop) follow(ctx context.Context, deliverAt time.Time) error {
	until, expires := deliverAt, l.reader.expires
	if !expires.IsZero() && l.failure == nil && (until.IsZero() || expires.Before(until)) {
		until = expires
	}
	changed, err := l.lookout.await(ctx, until)
	if err == nil && !changed && l.failure != nil { // it has only paused
		return l.failure
	}
	if before := l.Values().snapshot(); err == nil && (changed || !expires.IsZero() && !time.Now().Before(expires)) {
		if err = l.read(ctx); l.options.OnRead != nil && !l.Values().snapshot().equal(before) {
			l.options.OnRead(l.Values())
		}
	}
	l.lookout.note(err)
	l.failure = err
	return err
}

func (l *loop) read(ctx context.Context) error {
	s, err := l.reader.current(ctx)
	if err == nil {
		l.newest.Store(new(s.values()))
	}
	return err
}

func (l *loop) deliver(ctx context.Context) error {
	s := l.Values().snapshot()
	if err := ctx.Err(); err != nil || s.equal(l.delivered) {
		return err
	}
	if l.delivered = nil; l.options.OnChange != nil {
		if err := l.options.OnChange(ctx, s.values()); err != nil {
			return err
		}
	}
	l.delivered = s
	return nil
}

// jitter adds up to a quarter, so that a fleet does not act as one.
func jitter(d time.Duration) time.Duration { return d + rand.N(d/4+1) }

// sleep reports whether the time passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// trouble logs an error when it begins, once a minute while it lasts, and when it ends.
type trouble struct {
	logf         func(format string, args ...any)
	format, over string
	last         string
	loggedAt     time.Time
}

func (t *trouble) note(ctx context.Context, err error) {
	switch {
	case ctx.Err() != nil:
	case err == nil && t.last != "":
		t.last = ""
		t.logf("%s", t.over)
	case err != nil && (err.Error() != t.last || time.Since(t.loggedAt) >= time.Minute):
		t.last, t.loggedAt = err.Error(), time.Now()
		t.logf(t.format, err)
	}
}
