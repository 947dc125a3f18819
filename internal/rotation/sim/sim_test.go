// Package sim runs the real engine through seeded lives of faults and users' edits,
// on a fake clock, and checks the eight promises after every step.
//
// Each worker and each request is a coroutine that stops before and after every
// table write and outside call. The seed alone says which goes on next, and how,
// so a seed replays its run.
package sim

import (
	"flag"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
)

var (
	onlySeed  = flag.Uint64("seed", 0, "replay this seed alone")
	rotations = flag.Int64("rotations", 3000, "go on through the seeds until there have been this many")
)

const stepsPerLife = 4000

func live(t *testing.T, seed uint64) (w *world) {
	synctest.Test(t, func(t *testing.T) {
		w = newWorld(t, seed)
		defer w.crashAll()
		for range stepsPerLife {
			w.step()
		}
		w.heal()
	})
	return w
}

func TestThePromisesHoldWhateverHappens(t *testing.T) {
	if *onlySeed != 0 {
		live(t, *onlySeed)
		return
	}
	var seeds atomic.Uint64
	var done, faults atomic.Int64
	t.Run("workers", func(group *testing.T) {
		for range runtime.GOMAXPROCS(0) {
			group.Run("", func(t *testing.T) {
				t.Parallel()
				for done.Load() < *rotations && !group.Failed() {
					w := live(t, seeds.Add(1))
					done.Add(int64(w.rotations))
					faults.Add(int64(w.faults))
				}
			})
		}
	})
	t.Logf("%d rotations through %d faults, in %d seeds", done.Load(), faults.Load(), seeds.Load())
}

func TestASeedReplaysItsRun(t *testing.T) {
	for seed := range uint64(3) {
		first, second := live(t, seed+1).trace, live(t, seed+1).trace
		for i := range min(len(first), len(second)) {
			if first[i] != second[i] {
				t.Fatalf("seed %d, line %d: first %s, and then %s", seed+1, i, first[i], second[i])
			}
		}
		if !slices.Equal(first, second) {
			t.Fatalf("seed %d: one run is longer", seed+1)
		}
	}
}
