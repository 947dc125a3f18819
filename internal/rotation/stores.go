package rotation

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/store"
)

// locate finds the connection that serves a URI, as it is now.
func (e *Engine) locate(ctx context.Context, tenant, text string) (*store.Location, error) {
	uri, err := store.ParseURI(text)
	if err != nil {
		return nil, err
	}
	connections, err := e.connections(ctx, tenant, uri.Scheme)
	if err != nil {
		return nil, err
	}
	return e.Stores.Locate(tenant, connections, uri)
}

// callStore makes an outside call to one of the secret's stores.
func (r *run) callStore(ctx context.Context, what, uri string, f func(context.Context, *store.Location) error) error {
	return r.call(ctx, what, func(ctx context.Context) error {
		location, err := r.locate(ctx, r.s.Tenant, uri)
		if err != nil {
			return err
		}
		return f(ctx, location)
	})
}

// checkStores fails if a store could not take the value, which may be unknown as yet.
func (r *run) checkStores(ctx context.Context, v secret.Value) error {
	for _, uri := range r.s.Stores {
		check := func(ctx context.Context, l *store.Location) error { return l.Check(ctx, v) }
		if err := r.callStore(ctx, "check a store", uri, check); err != nil {
			return err
		}
	}
	return nil
}

func (r *run) writeStore(ctx context.Context, uri string, v secret.Value, callID string) (receipt catalog.Receipt, err error) {
	err = r.callStore(ctx, "write to a store", uri, func(ctx context.Context, l *store.Location) (err error) {
		receipt, err = write(ctx, l, uri, v, callID)
		return err
	})
	return receipt, err
}

func write(ctx context.Context, l *store.Location, uri string, v secret.Value, callID string) (catalog.Receipt, error) {
	r, err := l.Write(ctx, v, callID)
	return catalog.Receipt{URI: uri, Old: catalog.StoreVersion(r.OldVersion), New: catalog.StoreVersion(r.NewVersion)}, err
}

// receiptFor returns what a store answered to a rotation, if it has.
func receiptFor(rotation *catalog.Rotation, uri string) (catalog.Receipt, bool) {
	for _, receipt := range rotation.Receipts {
		if receipt.URI == uri {
			return receipt, true
		}
	}
	return catalog.Receipt{}, false
}

// fallBehind notes that these stores lack the current value.
func (d *draft) fallBehind(uris ...string) {
	if behind := d.s.CatchUp; behind != nil {
		uris = slices.Concat(behind.Stores, uris)
	}
	d.s.CatchUp = nil
	uris = slices.DeleteFunc(slices.Clone(d.s.Stores), func(uri string) bool { return !slices.Contains(uris, uri) })
	if len(uris) > 0 && !d.s.Buried {
		d.s.CatchUp = &catalog.CatchUp{Stores: uris, CallID: d.engine.newCallID()}
	}
}

// catchUp never gives up, as a store that is behind may hold a dead credential.
func (r *run) catchUp(ctx context.Context) error {
	err := r.writeBehind(ctx)
	failure, ok := errors.AsType[setback](err)
	if !ok {
		return err
	}
	behind := r.s.CatchUp
	if err := r.countFailure(ctx, &behind.Retries, failure, math.MaxInt); err != nil {
		return err
	}
	if !fault.Is(failure, fault.Throttled) {
		r.record(catalog.StoreFailed, scheduler(), catalog.Detail{Version: r.s.Version, Error: behind.Error, Attempts: behind.Failures})
	}
	return nil
}

// writeBehind writes the current value to each store that lacks it. One that is
// down does not hold up the others.
func (r *run) writeBehind(ctx context.Context) error {
	current, err := r.credential(ctx, r.s.Version)
	if err != nil {
		return err
	}
	behind := r.s.CatchUp
	var failure error
	for _, uri := range slices.Clone(behind.Stores) {
		_, err := r.writeStore(ctx, uri, current.Value, behind.CallID)
		switch {
		case isSetback(err):
			failure = err
		case err != nil:
			return err
		default:
			behind.Stores = slices.DeleteFunc(behind.Stores, func(other string) bool { return other == uri })
		}
	}
	if failure == nil {
		r.caughtUp(r.now().Add(Grace(r.policy, r.now())))
		r.record(catalog.StoreCaughtUp, scheduler(), catalog.Detail{Version: r.s.Version})
	}
	return failure
}

// caughtUp notes that no store is behind any more. Whatever one of them was
// handing out until now gets a grace period from now.
func (d *draft) caughtUp(graceEnds time.Time) {
	d.s.CatchUp = nil
	for _, owed := range d.s.Revocations {
		if owed.InStore {
			owed.InStore, owed.At = false, latest(owed.At, graceEnds)
			d.s.GraceUntil = latest(d.s.GraceUntil, graceEnds)
		}
	}
}

// maxStores bounds the stores of one secret.
const maxStores = 10

// setStores replaces the secret's stores, and returns those that are new to it.
func (d *draft) setStores(ctx context.Context, texts []string) (added []string, err error) {
	if len(texts) > maxStores {
		return nil, fault.Invalid.Errorf("stores: there are %d, and the limit is %d for one secret", len(texts), maxStores)
	}
	s := d.s
	var uris []string
	var claims []catalog.Claim
	s.Via, s.MinInterval = nil, 0
	for i, text := range texts {
		uri, err := store.ParseURI(text)
		if err == nil && slices.ContainsFunc(claims, claimOn(uri).Overlaps) {
			err = fault.Invalid.Errorf("it overlaps an earlier store of this secret; name each place once")
		}
		var location *store.Location
		if err == nil {
			location, err = d.engine.locate(ctx, s.Tenant, text)
		}
		if fault.Is(err, fault.Unsupported) {
			return nil, fault.Invalid.Errorf("stores[%d]: %w", i, err)
		}
		if err != nil {
			return nil, fmt.Errorf("stores[%d]: %w", i, err)
		}
		kind, _ := d.engine.Stores.Kind(uri.Scheme)
		s.Via, s.MinInterval = append(s.Via, location.Connection()), max(s.MinInterval, secret.Duration(kind.MinInterval))
		uris, claims = append(uris, uri.String()), append(claims, claimOn(uri))
		if !slices.Contains(s.Stores, uri.String()) {
			added = append(added, uri.String())
		}
	}
	slices.Sort(s.Via)
	s.Stores, s.Via = uris, slices.Compact(s.Via)
	return added, nil
}
