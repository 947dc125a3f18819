// Package worker finds due items and has them looked at: in this process by a
// [Pool], or through a queue by a [Dispatcher].
package worker

import (
	"context"
	"log/slog"
	"maps"
	"sync"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/table"
)

const (
	// tick is the pause between two readings of the due index.
	tick = 200 * time.Millisecond
	// rest is how long an item that gave an error is left alone.
	rest = 2 * time.Second

	// perLane bounds the items in progress that wait on the same outside systems,
	// and allLanes those that wait on any. Items with no lane have perLocal of
	// their own, which is also how many can share one commit.
	perLane  = 32
	allLanes = 1024
	perLocal = 128
	// backlog bounds the items that one lane keeps in memory. The rest stay in
	// the table until a later reading.
	backlog = 2048
)

// LookFunc does whatever is due on an item.
type LookFunc func(context.Context, table.Key) error

// Pool is the queue and the scheduler of a single process.
type Pool struct {
	table table.Table
	log   *slog.Logger
	wake  chan struct{}

	mu      sync.Mutex
	lanes   map[string]*lane
	taken   map[table.Key]bool      // waiting or in progress
	resting map[table.Key]time.Time // until when
	outside int                     // workers on lanes other than ""
	hints   []table.Timer
	workers sync.WaitGroup
}

type lane struct {
	waiting []table.Key
	workers int
	// overflowed means that due items were left in the table.
	overflowed bool
}

// NewPool returns a pool, which does nothing until it is run.
func NewPool(t table.Table, log *slog.Logger) *Pool {
	return &Pool{
		table: t, log: log, wake: make(chan struct{}, 1),
		lanes: map[string]*lane{}, taken: map[table.Key]bool{}, resting: map[table.Key]time.Time{},
	}
}

// Send has items looked at without waiting for the next reading of the index.
func (p *Pool) Send(_ context.Context, timers ...table.Timer) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.hints) < backlog {
		p.hints = append(p.hints, timers...)
	}
	p.nudge()
	return nil
}

func (p *Pool) nudge() {
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

// Run looks at items as they fall due, until ctx ends and the looks in progress
// have returned. It first looks at all that is due within lookAhead, which
// takes in the work that an earlier process left under a lease.
func (p *Pool) Run(ctx context.Context, look LookFunc, lookAhead time.Duration) {
	defer p.workers.Wait()
	for next := time.After(0); ; {
		select {
		case <-ctx.Done():
			return
		case <-p.wake:
			if p.takeHints(ctx, look) {
				next = time.After(0)
			}
		case <-next:
			began := time.Now()
			err := p.table.Due(ctx, began.Add(lookAhead), func(t table.Timer) bool {
				p.offer(ctx, look, t, t.Due.After(began)) // it would not be found again behind a backlog
				return ctx.Err() == nil
			})
			if err == nil {
				lookAhead = 0
			} else if ctx.Err() == nil {
				p.log.ErrorContext(ctx, "could not read the due index", "error", err)
			}
			p.tidy(ctx, look)
			// A long backlog is read less often, and still once a second.
			next = time.After(min(max(tick, 10*time.Since(began)), 4*tick))
		}
	}
}

// takeHints also reports whether a lane has run low with more still in the table.
func (p *Pool) takeHints(ctx context.Context, look LookFunc) (hungry bool) {
	p.mu.Lock()
	hints := p.hints
	p.hints = nil
	for _, l := range p.lanes {
		if l.overflowed && len(l.waiting) <= backlog/4 {
			l.overflowed, hungry = false, true
		}
	}
	p.mu.Unlock()
	for _, t := range hints {
		p.offer(ctx, look, t, true)
	}
	return hungry
}

// offer queues an item on its lane. An urgent one, which a caller is waiting
// for, goes ahead of a backlog.
func (p *Pool) offer(ctx context.Context, look LookFunc, t table.Timer, urgent bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Now().Before(p.resting[t.Key]) {
		return
	}
	l := p.lanes[t.Lane]
	if l == nil {
		l = &lane{}
		p.lanes[t.Lane] = l
	}
	switch {
	case p.taken[t.Key]:
	case urgent && len(l.waiting) < 2*backlog:
		p.taken[t.Key], l.waiting = true, append([]table.Key{t.Key}, l.waiting...)
	case len(l.waiting) < backlog:
		p.taken[t.Key], l.waiting = true, append(l.waiting, t.Key)
	default:
		l.overflowed = true
	}
	p.staff(ctx, look, t.Lane, l)
}

// tidy finds workers for the lanes that had to go without, and forgets what is over.
func (p *Pool) tidy(ctx context.Context, look LookFunc) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	maps.DeleteFunc(p.resting, func(_ table.Key, until time.Time) bool { return !until.After(now) })
	for name, l := range p.lanes {
		if p.staff(ctx, look, name, l); l.workers == 0 && len(l.waiting) == 0 {
			delete(p.lanes, name)
		}
	}
}

func (p *Pool) staff(ctx context.Context, look LookFunc, name string, l *lane) {
	if len(l.waiting) > 0 && p.hire(name, l) {
		p.workers.Go(func() { p.work(ctx, look, name, l) })
	}
}

func (p *Pool) hire(name string, l *lane) bool {
	if name == "" && l.workers < perLocal {
		l.workers++
		return true
	}
	// Past half of the total a lane gets only one worker, so that a few dozen dead
	// targets cannot take them all.
	if name != "" && l.workers < perLane && (p.outside < allLanes/2 || l.workers == 0 && p.outside < allLanes) {
		l.workers++
		p.outside++
		return true
	}
	return false
}

func (p *Pool) work(ctx context.Context, look LookFunc, name string, l *lane) {
	for key, ok := p.take(ctx, name, l); ok; key, ok = p.take(ctx, name, l) {
		err := fault.Contain(func() error { return look(ctx, key) })
		p.mu.Lock()
		delete(p.taken, key)
		delete(p.resting, key)
		if err != nil {
			p.resting[key] = time.Now().Add(rest)
		}
		p.mu.Unlock()
		if err != nil && ctx.Err() == nil {
			p.log.ErrorContext(ctx, "could not work on an item", "group", key.Group, "name", key.Name, "error", err)
		}
	}
}

// take returns the lane's next item, or lets the worker go.
func (p *Pool) take(ctx context.Context, name string, l *lane) (table.Key, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(l.waiting) > 0 && ctx.Err() == nil {
		key := l.waiting[0]
		if l.waiting = l.waiting[1:]; l.overflowed && len(l.waiting) == backlog/4 {
			p.nudge()
		}
		return key, true
	}
	if name != "" {
		p.outside--
	}
	if l.workers--; l.workers == 0 {
		delete(p.lanes, name)
	}
	return table.Key{}, false
}
