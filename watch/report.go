package watch

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"time"

	"keyturn/internal/client"
)

const (
	// repeatAfter leaves room to miss one, as a report lapses after 15 minutes.
	repeatAfter           = 5 * time.Minute
	firstRetry, lastRetry = 250 * time.Millisecond, 30 * time.Second
	leaveWithin           = 5 * time.Second
)

// reporter tells Keyturn what the program holds. It has its own goroutine, so that reports go on
// during a long OnChange, and a slow report delays no value.
type reporter struct {
	client *client.Client
	name   string
	// latest is the last that hold was given, and changes has it until it is taken.
	latest  map[string]int
	changes chan map[string]int
	// sent means that Keyturn may have a report.
	sent bool

	// stop lets a call finish, so that it cannot land after the one that leaves. abort ends it.
	stop, abort context.CancelFunc
	left        chan struct{}
	leaveErr    error
}

func startReporter(c *client.Client, name string, holds map[string]int, logf func(string, ...any)) *reporter {
	calls, abort := context.WithCancel(context.Background())
	running, stop := context.WithCancel(calls)
	r := &reporter{client: c, name: name, latest: holds, changes: make(chan map[string]int, 1), stop: stop, abort: abort, left: make(chan struct{})}
	go func() {
		defer close(r.left)
		defer c.HTTP.CloseIdleConnections()
		r.repeat(running, calls, holds, &trouble{logf: logf, format: "cannot report what this program holds: %v; trying again", over: "reporting again"})
		if err := r.send(calls, map[string]int{}); err != nil {
			r.leaveErr = fmt.Errorf("cannot report that %q has left: %w", name, err)
		}
	}()
	return r
}

// hold has new versions reported at once. It never waits, and has one caller.
func (r *reporter) hold(versions map[string]int) {
	if maps.Equal(versions, r.latest) {
		return
	}
	select {
	case <-r.changes:
	default:
	}
	r.latest = versions
	r.changes <- versions
}

func (r *reporter) repeat(running, calls context.Context, holds map[string]int, failures *trouble) {
	for retry := firstRetry; ; {
		err := r.send(calls, holds)
		failures.note(running, err)
		wait := retry
		if retry = min(2*retry, lastRetry); err == nil {
			wait, retry = repeatAfter, firstRetry
		}
		select {
		case <-running.Done():
			return
		case holds = <-r.changes:
		case <-time.After(jitter(wait)):
		}
	}
}

func (r *reporter) send(ctx context.Context, holds map[string]int) error {
	if len(holds) == 0 && !r.sent {
		return nil
	}
	r.sent = true
	err := r.client.Do(ctx, http.MethodPost, "/v1/consumers", map[string]any{"name": r.name, "holds": holds}, nil)
	r.client.HTTP.CloseIdleConnections()             // the watch holds one connection, and a second would double a fleet's
	if client.StatusOf(err) == http.StatusNotFound { // a server of the first release, as during an upgrade
		return nil
	}
	return err
}

func (r *reporter) leave() error {
	defer r.abort()
	defer time.AfterFunc(leaveWithin, r.abort).Stop()
	r.stop()
	<-r.left
	return r.leaveErr
}
