package sim

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"
)

// world is one deployment of Keyturn, and all that is outside it.
type world struct {
	// mu is held by all the simulation's own code. It is let go only to sleep, and
	// to call the product.
	mu   sync.Mutex
	seed uint64
	rng  *rand.Rand
	// ctx ends with the life, or at its first failure.
	ctx  context.Context
	stop context.CancelFunc
	clock
	weather

	// deployment is the one that applications and people use.
	deployment *deployment
	processes  []*process

	subjects []*subject
	byPath   map[string]*subject
	// tokens and policies are by team.
	tokens, policies map[string]string
	// livePolicies has the id of each policy that names a webhook and that nobody has begun to delete, by its name.
	livePolicies map[string]string
	webhookID    string
	// consumersWait means that the teams' policies wait for consumers. noPolicyUntil is when each team last had no policy.
	consumersWait bool
	noPolicyUntil map[string]time.Time
	// people counts the operators who are in the middle of something.
	people     int
	operations []operation

	// targets are by host. Two hosts may be one target.
	targets map[string]*target
	// credentials are by their secret text.
	credentials map[string]*credential
	documents   map[string]*document
	// awaited has the events that a receiver has yet to get, and received says whether it took one that it was sent.
	awaited  map[delivery]*subject
	received map[delivery]bool

	// restedAt is when the trail was last checked.
	restedAt time.Time

	// unmet counts the commits that each condition has failed.
	unmet map[condition]int

	serial  int
	trace   []line
	failure *failure
	tally
}

func newWorld(seed uint64) *world {
	w := &world{
		clock: clock{steppedAt: map[time.Time]time.Duration{}},
		seed:  seed, restedAt: time.Now(), rng: rand.New(rand.NewPCG(seed, 0)),
		byPath: map[string]*subject{}, tokens: map[string]string{"operator": operatorToken}, policies: map[string]string{},
		livePolicies: map[string]string{}, noPolicyUntil: map[string]time.Time{},
		targets: map[string]*target{}, credentials: map[string]*credential{}, documents: map[string]*document{},
		awaited: map[delivery]*subject{}, received: map[delivery]bool{}, unmet: map[condition]int{},
	}
	w.ctx, w.stop = context.WithCancel(context.Background())
	for _, name := range []string{"vendor1", "vendor2", "vendor3", "db1", "db2", "cache1", "cache2"} {
		t := &target{name: name, held: map[string]*credential{}, issued: map[string]bool{}, answers: map[string]*credential{}}
		w.targets[name], w.targets[name+alias] = t, t
	}
	return w
}

// end stops every process, and lets what they were doing time out.
func (w *world) end() {
	w.stop()
	for _, p := range w.processes {
		p.kill()
	}
	w.unlocked(func() { time.Sleep(time.Hour) })
}

func (w *world) over() bool { return w.ctx.Err() != nil }

func (w *world) unlocked(f func()) {
	w.mu.Unlock()
	defer w.mu.Lock()
	f()
}

// after does something later, beside whatever else goes on.
func (w *world) after(d time.Duration, f func()) {
	ctx := withActor(w.ctx, uint64(w.next()))
	go func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		if w.sleep(ctx, d) {
			f()
		}
	}()
}

// next returns a number that it has not returned before.
func (w *world) next() int {
	w.serial++
	return w.serial
}

func (w *world) chance(percent int) bool { return w.rng.IntN(100) < percent }

func (w *world) upTo(d time.Duration) time.Duration {
	return time.Duration(w.rng.Int64N(int64(d))).Truncate(step)
}

func pick[T any](w *world, of ...T) T { return of[w.rng.IntN(len(of))] }
