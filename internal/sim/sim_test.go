// Package sim runs Keyturn through seeded lives of faults and operators' requests,
// on a fake clock, and checks the ten promises of docs/architecture.md.
//
// The API handler, the worker pool, the outbox, backups and the webhook and SQL
// strategies are the real ones. The vendors, databases, stores and receivers are
// fakes in memory. The oracle knows only what those hold and what the API answers.
//
// Read life_test.go first, and then oracle_test.go.
package sim

import (
	"flag"
	"fmt"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

var (
	onlySeed  = flag.Uint64("seed", 0, "replay this seed alone")
	firstSeed = flag.Uint64("from", 1, "the first seed")
	rotations = flag.Int64("rotations", 600, "go on through the seeds until there have been this many")
	generated = flag.Int("generated", 0, "add this many generated secrets to each life, which only their schedule rotates")
	keepGoing = flag.Bool("keep-going", false, "go on after a failure, and report each kind of failure once")
	traceSize = flag.Int("lines", 40, "how many lines of the trace a failure prints")
)

// simulate plays a story in a new world.
func simulate(t *testing.T, seed uint64, story func(*world)) (w *world) {
	// make soak has no time limit, and a deadlock on a mutex would hang it with no word.
	defer time.AfterFunc(15*time.Minute, func() {
		debug.SetTraceback("all")
		panic(fmt.Sprintf("seed %d does not end", seed))
	}).Stop()
	synctest.Test(t, func(*testing.T) {
		w = newWorld(seed)
		w.mu.Lock()
		defer w.mu.Unlock()
		defer w.end()
		story(w)
	})
	return w
}

func TestThePromisesHoldWhateverHappens(t *testing.T) {
	if *onlySeed != 0 {
		if w := simulate(t, *onlySeed, (*world).live); w.failure != nil {
			t.Error(w.failure.report)
		}
		return
	}
	defer debug.SetGCPercent(debug.SetGCPercent(1000)) // the heap is small, and nearly all garbage
	var (
		began = time.Now()
		seeds atomic.Uint64
		mu    sync.Mutex
		total tally
		kinds = map[string]int{}
	)
	add := func(w *world) (more bool) {
		mu.Lock()
		defer mu.Unlock()
		total.add(w.tally)
		if f := w.failure; f != nil {
			if kinds[f.kind]++; kinds[f.kind] == 1 {
				t.Error(f.report)
			}
		}
		return total.rotations < *rotations && (len(kinds) == 0 || *keepGoing)
	}
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for more := true; more; {
				more = add(simulate(t, *firstSeed+seeds.Add(1)-1, (*world).live))
			}
		})
	}
	workers.Wait()
	for kind, n := range kinds {
		t.Logf("%d seeds: %s", n, kind)
	}
	t.Logf("%d seeds, %.0f rotations a second: %+v", seeds.Load(), float64(total.rotations)/time.Since(began).Seconds(), total)
}

// tally counts what a run has covered.
type tally struct{ rotations, scheduled, atTargets, requests, faults, crashes, lateWrites, restores, heldAtSwitch int64 }

func (t *tally) add(o tally) {
	*t = tally{
		t.rotations + o.rotations, t.scheduled + o.scheduled, t.atTargets + o.atTargets, t.requests + o.requests,
		t.faults + o.faults, t.crashes + o.crashes, t.lateWrites + o.lateWrites, t.restores + o.restores, t.heldAtSwitch + o.heldAtSwitch,
	}
}

func TestASeedReplaysItsRun(t *testing.T) {
	story := func(w *world) {
		w.setUp()
		w.addSecrets()
		w.faultRate, w.operations = 50, allOperations()
		w.storm(2 * time.Hour)
	}
	first, second := simulate(t, 1, story).trace, simulate(t, 1, story).trace
	for i := range min(len(first), len(second)) {
		if a, b := first[i], second[i]; !a.at.Equal(b.at) || a.subject != nil && a.subject.path != b.subject.path || a.format != b.format {
			t.Fatalf("line %d: first %s, and then %s", i, a, b)
		}
	}
	if len(first) != len(second) {
		t.Fatalf("one run has %d lines, and the other %d", len(first), len(second))
	}
}
