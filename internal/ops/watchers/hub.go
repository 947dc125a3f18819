package watchers

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math"
	"sync"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/ops/secrets"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
	"keyturn/internal/table"
)

const (
	// maxWaiting bounds the watchers that wait. Any more are told to poll.
	maxWaiting = 20_000
	// viewLife frees a view that nobody uses any more.
	viewLife = 2 * time.Minute
)

// Hub shares one listing of a prefix among its watchers, and wakes them when a commit outdates it.
// That needs every commit to be this process's. Otherwise it lists afresh each time, and nobody waits.
type Hub struct {
	secrets *secrets.Service
	alone   bool
	closed  chan struct{}
	// Close answers the watchers that wait, so that a server can stop.
	Close func()

	mu      sync.Mutex
	views   map[place]*view
	waiters map[*waiter]struct{}
}

type place struct {
	tenant string
	prefix secret.Path
}

// view is one listing of a place. It is in the hub from before it is read, so no commit slips past it.
type view struct {
	listing func() (listing, error)
	// inputs are the secrets that its templates use, which may lie outside the prefix.
	inputs  map[secret.Path]bool
	waiters map[*waiter]struct{}
	expiry  *time.Timer
}

type listing struct {
	entries []entry
	took    time.Duration
}

type entry struct {
	path   secret.Path
	digest uint64
	grace  time.Duration
}

type waiter struct {
	credential table.Key
	// dismissed means that its token or issuer has changed, so it must come through the gate again.
	changed, dismissed chan struct{}
	views              []*view
}

// New returns a hub. alone says that no other process uses the table.
func New(records *catalog.Catalog, svc *secrets.Service, alone bool) *Hub {
	h := &Hub{secrets: svc, alone: alone, closed: make(chan struct{}), views: map[place]*view{}, waiters: map[*waiter]struct{}{}}
	h.Close = sync.OnceFunc(func() { close(h.closed) })
	records.OnCommit(h.committed)
	return h
}

func (h *Hub) join(credential table.Key) (w *waiter, mayWait bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	w = &waiter{credential: credential, changed: make(chan struct{}, 1), dismissed: make(chan struct{}, 1)}
	h.waiters[w] = struct{}{}
	return w, h.alone && len(h.waiters) <= maxWaiting
}

func (h *Hub) leave(w *waiter) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.waiters, w)
	for _, v := range w.views {
		delete(v.waiters, w)
	}
}

func (h *Hub) committed(record catalog.Record) {
	switch record := record.(type) {
	case *catalog.Secret:
		h.mu.Lock()
		defer h.mu.Unlock()
		for at, v := range h.views {
			if at.tenant == record.Tenant && (record.Path.Under(at.prefix) || v.inputs[record.Path]) {
				h.outdate(at, v)
			}
		}
	case *catalog.Token, *catalog.Issuer:
		h.mu.Lock()
		defer h.mu.Unlock()
		key := record.Key()
		for w := range h.waiters {
			if w.credential == key {
				signal(w.dismissed)
			}
		}
	}
}

// outdate needs the lock.
func (h *Hub) outdate(at place, v *view) {
	if h.views[at] == v {
		delete(h.views, at)
	}
	v.expiry.Stop()
	for w := range v.waiters {
		signal(w.changed)
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// summary is what one caller sees of some prefixes.
type summary struct {
	sum uint64
	// grace is the shortest grace period among those secrets.
	grace, took time.Duration
}

// look sums up the secrets that a caller sees, and has the waiter woken when that may be out of date.
func (h *Hub) look(ctx context.Context, w *waiter, tenant string, prefixes []secret.Path, sees func(secret.Path) bool) (summary, error) {
	seen := summary{grace: math.MaxInt64}
	w.views = w.views[:0] // those that are still current are joined again
	for _, prefix := range prefixes {
		found, err := h.viewOf(ctx, w, place{tenant, prefix}).listing()
		if err != nil {
			return seen, err
		}
		seen.took += found.took
		for _, e := range found.entries {
			if sees(e.path) {
				seen.sum, seen.grace = seen.sum+e.digest, min(seen.grace, e.grace)
			}
		}
	}
	return seen, nil
}

func (h *Hub) viewOf(ctx context.Context, w *waiter, at place) *view {
	if !h.alone {
		return &view{listing: func() (listing, error) { return h.list(ctx, at, nil) }}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	v := h.views[at]
	if v == nil {
		v = h.newView(context.WithoutCancel(ctx), at) // others may wait for it after this caller has gone
		h.views[at] = v
	}
	v.waiters[w], w.views = struct{}{}, append(w.views, v)
	return v
}

func (h *Hub) newView(ctx context.Context, at place) *view {
	v := &view{inputs: map[secret.Path]bool{}, waiters: map[*waiter]struct{}{}}
	drop := func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.outdate(at, v)
	}
	v.expiry = time.AfterFunc(viewLife, drop)
	v.listing = sync.OnceValues(func() (listing, error) {
		found, err := h.list(ctx, at, func(input secret.Path) {
			h.mu.Lock()
			defer h.mu.Unlock()
			v.inputs[input] = true
		})
		if err != nil {
			drop()
		}
		return found, err
	})
	return v
}

func (h *Hub) list(ctx context.Context, at place, onInput func(secret.Path)) (found listing, err error) {
	began := time.Now()
	for search := (secrets.Search{Limit: 1000, OnInput: onInput}); ; {
		var page []secrets.Description
		if page, search.After, err = h.secrets.List(ctx, at.tenant, at.prefix, search); err != nil {
			return found, err
		}
		for _, d := range page {
			if d.Version > 0 || d.Source != nil {
				found.entries = append(found.entries, entryOf(d))
			}
		}
		if found.took = time.Since(began); search.After == "" {
			return found, nil
		}
	}
}

// entryOf digests the secret's id too, as one that is made anew repeats its versions. A wait
// for consumers moves the end of the previous value, at its start and at its end.
func entryOf(d secrets.Description) entry {
	sum := sha256.Sum256(fmt.Appendln(nil, d.Secret.Path, d.Secret.ID, d.Version, d.Secret.RotatedAt.UnixMilli(), string(d.Source), len(d.HeldBy()) > 0))
	e := entry{d.Secret.Path, binary.BigEndian.Uint64(sum[:]), rotation.Grace(d.Policy, d.At)}
	if d.Strategy().Overlap == strategy.InPlace {
		e.grace = 0
	}
	return e
}
