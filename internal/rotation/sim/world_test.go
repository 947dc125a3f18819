package sim

import (
	"context"
	cryptorand "crypto/rand"
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/rotation"
	"keyturn/internal/rotation/rotationtest"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/strategytest"
	"keyturn/internal/table"
	"keyturn/internal/testenv/expect"
)

const (
	interval  = 20 * time.Minute
	grace     = 8 * time.Minute
	maxActors = 4
)

type world struct {
	*rotationtest.Rig
	t      *testing.T
	seed   uint64
	rng    *rand.Rand
	target *strategytest.Target
	policy string

	subjects []*subject
	actors   []*actor
	// running is nil when the simulation itself uses the engine, which meets no fault.
	running *actor
	// sent holds jobs that a queue may yet deliver, or deliver again.
	sent []table.Key

	rotations, faults int
	trace             []line
}

// line is one step of the trace.
type line struct {
	at                      time.Time
	who, path, point, event string
}

func (l line) String() string {
	return fmt.Sprintf("%s %s %s: %s %s", l.at.Format("02 15:04:05"), l.who, l.path, l.point, l.event)
}

// actor is a worker's look, or a user's request, in a process of its own.
type actor struct {
	name    string
	subject *subject
	next    func() (string, bool)
	stop    func()
	yield   func(string) bool
	// point is where it has stopped, and verdict what it meets there.
	point   string
	verdict error
	// frozenUntil keeps it stopped while the others go on.
	frozenUntil time.Time
	// call is the context of the change to a target that it is making.
	call context.Context
}

// evenJitter fixes the one byte that a backoff reads, so that times replay. Values
// and ids stay random, as nothing that happens depends on them.
type evenJitter struct{}

func (evenJitter) Read(p []byte) (int, error) {
	if len(p) == 1 {
		p[0] = 128
		return 1, nil
	}
	return cryptorand.Read(p)
}

func newWorld(t *testing.T, seed uint64) *world {
	w := &world{t: t, seed: seed, rng: rand.New(rand.NewPCG(seed, 0)), target: strategytest.New()}
	w.Rig = rotationtest.New(t, w.target.Kind())
	w.Random = evenJitter{}
	w.Hook, w.target.Fail = w.pause, w.reach
	w.furnish()
	return w
}

func (w *world) chance(percent int) bool { return w.rng.IntN(100) < percent }

func pick[T any](w *world, of []T) T { return of[w.rng.IntN(len(of))] }

func (w *world) note(a *actor, event string) {
	w.trace = append(w.trace, line{w.Now(), a.name, string(a.subject.path), a.point, event})
}

func (w *world) fail(s *subject, promise int, format string, args ...any) {
	var last []string
	for _, l := range w.trace {
		if l.path == string(s.path) {
			last = append(last, l.String())
		}
	}
	w.running = nil
	w.t.Fatalf("promise %d is broken for %s: %s\n%s\nreplay it: go test ./internal/rotation/sim -run Promises -seed %d",
		promise, s.path, fmt.Sprintf(format, args...), strings.Join(last[max(len(last)-60, 0):], "\n"), w.seed)
}

type crash struct{}

// pause is the rig's hook: it hands control back to the simulation.
func (w *world) pause(point string) error {
	a := w.running
	if a == nil {
		return nil
	}
	if !a.yield(point) {
		panic(crash{})
	}
	return a.verdict
}

// reach is a call's arrival at the target. As on a network, none arrives after its deadline.
func (w *world) reach(ctx context.Context, call string, r strategy.Request) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	s := w.subjectAt(r.Path)
	if w.Now().Before(s.downUntil) {
		return fault.Unavailable.Errorf("the target is down")
	}
	if w.running != nil && (call == "apply" || call == "revoke") {
		w.running.call = ctx
		w.checkCall(s, call, r)
	}
	return nil
}

func (w *world) start(name string, s *subject, do func(*rotation.Engine) error) {
	a, engine := &actor{name: name, subject: s}, w.NewEngine(false)
	engine.Random = evenJitter{}
	a.next, a.stop = iter.Pull(func(yield func(string) bool) {
		defer func() {
			if cause := recover(); cause != nil && cause != (crash{}) {
				panic(cause)
			}
		}()
		a.yield = yield
		if err := do(engine); err != nil {
			w.checkText(s, err.Error())
		}
	})
	w.actors = append(w.actors, a)
	w.resume(a, nil)
}

func (w *world) resume(a *actor, verdict error) {
	var more bool
	w.running, a.verdict, a.call = a, verdict, nil
	a.point, more = a.next()
	settle()
	if w.running = nil; !more {
		w.remove(a, "ends")
	} else {
		w.note(a, "")
	}
	w.check(a.subject)
}

func (w *world) remove(a *actor, event string) {
	w.running = a
	a.stop()
	w.running = nil
	w.note(a, event)
	w.actors = slices.DeleteFunc(w.actors, func(other *actor) bool { return other == a })
}

func (w *world) crashAll() {
	for len(w.actors) > 0 {
		w.remove(w.actors[0], "crashes")
	}
}

// wait moves the engine's clock, and the one that contexts' deadlines run on.
func (w *world) wait(d time.Duration) {
	w.SetClock(w.Now().Add(max(d, time.Millisecond)))
	time.Sleep(d)
	settle()
}

// settle moves the deadlines' clock on to a whole second, and lets those that have
// passed take effect. The engine's own pauses are a little random, and would
// otherwise decide whether a deadline is met.
func settle() {
	if past := time.Duration(time.Now().Nanosecond()); past > 0 {
		time.Sleep(time.Second - past)
	}
	synctest.Wait()
}

func (w *world) step() {
	ready := slices.DeleteFunc(slices.Clone(w.actors), func(a *actor) bool { return a.frozenUntil.After(w.Now()) })
	room := len(w.actors) < maxActors
	switch {
	case len(ready) > 0 && (!room || w.chance(85)):
		w.advance(pick(w, ready))
	case room && w.chance(12):
		w.request()
	case room && w.dispatch():
	case len(ready) > 0:
		w.wait(time.Duration(w.rng.IntN(3000)) * time.Millisecond)
	default:
		w.idle(room)
	}
}

// advance lets an actor go on, or not.
func (w *world) advance(a *actor) {
	roll := w.rng.IntN(200)
	if a.subject.shielded || roll >= 7 {
		w.resume(a, nil)
		return
	}
	switch w.faults++; {
	case roll < 2:
		w.remove(a, "crashes")
	case roll < 3:
		a.frozenUntil = w.Now().Add(time.Duration(w.rng.IntN(3*60)) * time.Second)
		w.note(a, "stalls")
	case roll < 4:
		a.subject.downUntil = w.Now().Add(time.Duration(w.rng.IntN(30)) * time.Minute)
		w.note(a, "meets an outage")
	case roll < 5 && strings.HasPrefix(a.point, "before"):
		w.note(a, "is refused")
		w.resume(a, pick(w, []fault.Kind{fault.Refused, fault.Throttled, fault.Unavailable}).Errorf("injected"))
	default: // after a call, this is a lost reply
		w.note(a, "fails")
		w.resume(a, errors.New("injected"))
	}
}

// dispatch is the scheduler and its queue: the index lags, and a job may come late or twice.
func (w *world) dispatch() bool {
	var key table.Key
	due := w.Timers(w.Now().Add(-time.Duration(w.rng.IntN(2)) * time.Second))
	if !w.chance(10) { // mostly, each item has one worker
		due = slices.DeleteFunc(due, func(t table.Timer) bool {
			return slices.ContainsFunc(w.actors, func(a *actor) bool { return a.subject == w.subjectOf(t.Key) })
		})
	}
	switch {
	case len(w.sent) > 0 && w.chance(8):
		key = pick(w, w.sent)
	case len(due) > 0:
		key = pick(w, due).Key
		w.sent = append(w.sent[max(len(w.sent)-20, 0):], key)
	default:
		return false
	}
	if s := w.subjectOf(key); s == nil { // a job, which fans out to goroutines and so runs in one step
		expect.OK(w.t, w.Look(context.Background(), key))
		w.checkAll()
	} else {
		w.start("worker", s, func(e *rotation.Engine) error { return e.Look(context.Background(), key) })
	}
	return true
}

// idle waits for the next timer, or for a stall to end.
func (w *world) idle(room bool) {
	until := w.Now().Add(interval)
	for _, t := range w.Timers(until) {
		if room && t.Due.After(w.Now().Add(-time.Second)) {
			until = t.Due.Add(time.Second)
			break
		}
	}
	for _, a := range w.actors {
		if a.frozenUntil.Before(until) {
			until = a.frozenUntil
		}
	}
	w.wait(until.Sub(w.Now()))
}
