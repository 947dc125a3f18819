package sim

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"hash/crc32"
	mathrand "math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"keyturn/internal/seal"
	"keyturn/internal/table"
	"keyturn/internal/table/memory"
)

// deployment is a table, and the processes that share it.
type deployment struct {
	table  *memory.Table
	sealer seal.Sealer
	// alone means one process at a time, as under keyturn serve.
	alone           bool
	paused, stopped bool
	running         []*process
	// observer is the API on the bare table. The oracle reads through it, at once and with no fault.
	observer http.Handler
}

// process is one run of the program, from its start to its crash.
type process struct {
	*world
	deployment *deployment
	id, looks  uint64
	ctx        context.Context
	kill       context.CancelFunc
	api        http.Handler
	work       func()
	// changed tells the process that a timer may have moved.
	changed chan struct{}

	randomMu sync.Mutex
	random   *mathrand.ChaCha8
}

func (w *world) newDeployment() *deployment {
	d := &deployment{table: memory.New(), sealer: seal.New(plainKeys{}), alone: w.chance(70)}
	d.observer, _ = wire(&process{world: w, deployment: d}, d.table, writerFunc(w.checkLog))
	return d
}

func (w *world) startAll(d *deployment) {
	if w.start(d); !d.alone {
		w.start(d)
	}
}

func (w *world) start(d *deployment) {
	p := &process{world: w, deployment: d, id: uint64(len(w.processes) + 1), changed: make(chan struct{}, 1)}
	p.random = mathrand.NewChaCha8(sha256.Sum256(fmt.Append(nil, w.seed, p.id)))
	p.ctx, p.kill = context.WithCancel(withActor(w.ctx, p.id<<32))
	p.api, p.work = wire(p, faultyTable{d.table, p}, writerFunc(func(text []byte) {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.checkLog(text)
	}))
	w.processes, d.running = append(w.processes, p), append(d.running, p)
	if !d.paused {
		go p.work()
	}
}

func (p *process) dead() bool { return p.ctx.Err() != nil }

// now differs a little between processes, so that the order of their ids is not left to chance.
func (p *process) now() time.Time {
	return p.world.now().Add(time.Duration(p.id%1000) * time.Microsecond)
}

// crash ends the process. Its goroutines run on, but nothing that they do gets out.
func (p *process) crash() {
	w, d, downtime := p.world, p.deployment, p.upTo(pick(p.world, 2*time.Second, 2*time.Second, 5*time.Minute))
	if p.dead() {
		return
	}
	p.kill()
	w.crashes++
	w.disturb(downtime)
	w.note(nil, "process %d crashes", p.id)
	d.running = slices.DeleteFunc(d.running, func(other *process) bool { return other == p })
	w.after(downtime, func() {
		if !d.stopped {
			w.start(d)
		}
	})
}

// beginLook makes a worker an actor, and waits for its turn.
func (p *process) beginLook(ctx context.Context, key table.Key) context.Context {
	const tooMany = 200_000
	if strings.HasSuffix(key.Group, "/secrets") { // a job starts several workers at once, which must not race for their numbers
		time.Sleep(time.Duration(crc32.ChecksumIEEE([]byte(key.Name)) % 100_000))
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.looks++; p.looks == tooMany {
		p.fail(p.byPath[key.Name], 5, "a timer stays due however often it is looked at: %v", key)
	}
	ctx = withActor(ctx, p.id<<32+p.looks)
	p.sleep(ctx, 0)
	return ctx
}

type writerFunc func([]byte)

func (f writerFunc) Write(text []byte) (int, error) {
	f(text)
	return len(text), nil
}

// plainKeys makes data keys that are their own handles.
type plainKeys struct{}

func (plainKeys) NewKey(context.Context) (key, handle []byte, err error) {
	key = make([]byte, seal.KeyBytes)
	_, err = rand.Read(key)
	return key, slices.Clone(key), err
}

func (plainKeys) OpenKey(_ context.Context, handle []byte) ([]byte, error) {
	return slices.Clone(handle), nil
}

// Read is the process's randomness, for values and for the jitter of a backoff.
func (p *process) Read(b []byte) (int, error) {
	p.randomMu.Lock()
	defer p.randomMu.Unlock()
	return p.random.Read(b)
}
