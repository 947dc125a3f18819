package rotation

import (
	"context"
	"errors"
	"math"
	"slices"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/store"
)

// checkStores fails if a value cannot be given its derived keys, or a store could
// not take it then. The value may be unknown as yet.
func (r *run) checkStores(ctx context.Context, v secret.Value) error {
	v, err := r.withDerived(v)
	if err != nil {
		return callError{err}
	}
	for _, uri := range r.Secret.Stores {
		if err := r.call(ctx, "check a store", r.atStore(uri, func(ctx context.Context, l *store.Location) error { return r.checkStore(ctx, l, v) })); err != nil {
			return err
		}
	}
	return nil
}

func (d *Draft) checkStore(ctx context.Context, l *store.Location, v secret.Value) error {
	if d.Policy.ID != "" {
		if err := l.CheckUse(d.Policy.Period(d.now()) + Grace(d.Policy, d.now())); err != nil {
			return err
		}
	}
	return l.Check(ctx, v)
}

// checkStoresWritable fails if a store would deny a write. It comes before a lone
// user's password is changed, which would leave that store with a dead one.
func (r *run) checkStoresWritable(ctx context.Context) error {
	for _, uri := range r.Secret.Stores {
		if err := r.call(ctx, "check a store", r.atStore(uri, func(ctx context.Context, l *store.Location) error {
			_, err := l.CheckWrite(ctx)
			return err
		})); err != nil {
			return err
		}
	}
	return nil
}

// TryStores returns what would keep a rotation from each store, and warns of those that cannot tell.
func (d *Draft) TryStores(ctx context.Context) (warnings []string, problems error) {
	for _, uri := range d.Secret.Stores {
		problems = errors.Join(problems, d.atStore(uri, func(ctx context.Context, l *store.Location) error {
			if err := d.checkStore(ctx, l, secret.Value{}); err != nil {
				return err
			}
			known, err := l.CheckWrite(ctx)
			if err == nil && !known {
				warnings = append(warnings, uri+": the right to write was not tried, as the store cannot tell short of a write")
			}
			return err
		})(ctx))
	}
	return warnings, problems
}

func (r *run) writeStore(ctx context.Context, uri string, v secret.Value, callID string) (receipt catalog.Receipt, err error) {
	err = r.write(ctx, "write to a store", r.atStore(uri, func(ctx context.Context, l *store.Location) error {
		others, err := r.keysBeside(ctx, uri)
		if err != nil {
			return err
		}
		versions, err := l.WriteTogether(ctx, v, callID, others)
		receipt = catalog.NewReceipt(uri, versions.OldVersion, versions.NewVersion)
		if number := r.Secret.Version; err == nil {
			if p := r.Secret.Pending; p != nil && p.CallID == callID {
				number++
			}
			r.noteWrite(uri, number, versions)
		}
		return err
	}))
	if err == nil {
		r.Secret.NewStores = without(r.Secret.NewStores, uri)
	}
	return receipt, err
}

func without(uris []string, uri string) []string {
	return slices.DeleteFunc(slices.Clone(uris), func(other string) bool { return other == uri })
}

// parsed returns one of a secret's store URIs, which were checked when they were set.
func parsed(uri string) store.URI {
	place, _ := store.ParseURI(uri)
	return place
}

// partFor returns what a store gets of a value, which is nothing if the value lacks its key.
func partFor(uri string, v secret.Value) secret.Value {
	part, _ := parsed(uri).Part(v)
	return part
}

// keysBeside returns the other fields of a store's document that get a key of the value.
func (d *Draft) keysBeside(ctx context.Context, uri string) (others []*store.Location, err error) {
	own := parsed(uri)
	for _, text := range without(d.Secret.Stores, uri) {
		if other := parsed(text); own.Key() != "" && other.Key() != "" && other.Resource() == own.Resource() {
			location, err := d.locate(ctx, text)
			if err != nil {
				return nil, err
			}
			others = append(others, location)
		}
	}
	return others, nil
}

// locate returns a store in which a string may become an object only if the secret
// already keeps an object there. That string is then drift, to be repaired.
func (d *Draft) locate(ctx context.Context, uri string) (*store.Location, error) {
	location, err := d.engine.Locate(ctx, d.Secret.Tenant, uri)
	if err != nil || parsed(uri).Field == "" {
		return location, err
	}
	current, err := d.Current(ctx)
	if !partFor(uri, current).IsObject() || slices.Contains(d.Secret.NewStores, uri) {
		location = location.KeepingStrings()
	}
	return location, err
}

func (d *Draft) atStore(uri string, f func(context.Context, *store.Location) error) func(context.Context) error {
	return func(ctx context.Context) error {
		location, err := d.locate(ctx, uri)
		if err != nil {
			return err
		}
		return f(ctx, location)
	}
}

// look returns what a store holds, which is the expected value itself if it holds
// that. fault.NotFound means that it holds nothing. It changes nothing, so it needs no lease.
func (d *Draft) look(ctx context.Context, uri string, expected ...secret.Value) (held secret.Value, err error) {
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	err = d.atStore(uri, func(ctx context.Context, l *store.Location) (err error) {
		for _, held = range expected {
			if same, err := l.Holds(ctx, held); same || err != nil {
				return err
			}
		}
		held, err = l.Read(ctx)
		return err
	})(ctx)
	return held, err
}

// FallBehind notes that these stores lack the current value, and may serve the
// credentials with these ids instead. It forgets any store that the secret has lost.
func (d *Draft) FallBehind(uris []string, serving ...string) {
	s := d.Secret
	var failed []string
	if behind := s.CatchUp; behind != nil {
		uris, serving = slices.Concat(behind.Stores, uris), slices.Concat(behind.Serving, serving)
		behind.Failed = slices.DeleteFunc(behind.Failed, func(uri string) bool { return s.Purged || !slices.Contains(s.Stores, uri) })
		failed = behind.Failed
	}
	uris = slices.DeleteFunc(slices.Clone(s.Stores), func(uri string) bool { return !slices.Contains(uris, uri) })
	serving = slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(serving))), func(id string) bool { return s.Credential(id) == nil })
	if len(uris) == 0 || s.Purged {
		d.caughtUp()
		return
	}
	s.CatchUp = &catalog.CatchUp{Stores: uris, Failed: failed, Serving: serving, CallID: d.engine.NewCallID()}
}

// Repair has the current value written to stores that hold something else. That may be any of its credentials.
func (d *Draft) Repair(uris []string) {
	var serving []string
	for _, c := range d.Secret.In(secret.Staged, secret.Live, secret.Retiring) {
		serving = append(serving, c.ID)
	}
	d.FallBehind(uris, serving...)
}

// catchUp never gives up, as a store that is behind may hold a dead credential.
func (r *run) catchUp(ctx context.Context) error {
	err := r.writeBehind(ctx)
	if !callFailed(err) {
		return err
	}
	r.countFailure(ctx, &r.Secret.CatchUp.Retries, err, math.MaxInt)
	return nil
}

// writeBehind writes the current value to each store that lacks it. One that is
// down does not hold up the others.
func (r *run) writeBehind(ctx context.Context) (failure error) {
	current, err := r.Current(ctx)
	if err != nil {
		return err
	}
	behind := r.Secret.CatchUp
	for _, uri := range slices.Clone(behind.Stores) {
		switch _, err := r.writeStore(ctx, uri, current, behind.CallID); {
		case callFailed(err):
			failure = err
			r.storeFailed(ctx, uri, err)
		case err != nil:
			return err
		default:
			behind.Stores = without(behind.Stores, uri)
			r.storeRecovered(uri)
		}
	}
	if failure == nil {
		r.caughtUp()
		r.Record(catalog.StoreCaughtUp, scheduler(), catalog.Detail{Version: r.Secret.Version})
	}
	return failure
}

// storeFailed announces a store's first failure to catch up. Being throttled is none.
func (r *run) storeFailed(ctx context.Context, uri string, failure error) {
	if behind := r.Secret.CatchUp; !slices.Contains(behind.Failed, uri) && !fault.Is(failure, fault.Throttled) {
		behind.Failed = append(behind.Failed, uri)
		r.Record(catalog.StoreFailed, scheduler(), catalog.Detail{Version: r.Secret.Version, URI: uri, Error: r.Explain(ctx, failure), Attempts: behind.Failures + 1})
	}
}

// storeRecovered announces that a store has caught up, if its failure was announced.
func (d *Draft) storeRecovered(uri string) {
	if behind := d.Secret.CatchUp; slices.Contains(behind.Failed, uri) {
		behind.Failed = without(behind.Failed, uri)
		d.Record(catalog.StoreRecovered, scheduler(), catalog.Detail{URI: uri})
	}
}

// caughtUp notes that no store is behind any more. Whatever one of them was
// serving until now gets a grace period from now.
func (d *Draft) caughtUp() {
	s, ends := d.Secret, d.now().Add(Grace(d.Policy, d.now()))
	if s.CatchUp == nil {
		return
	}
	for _, uri := range s.CatchUp.Failed {
		d.storeRecovered(uri)
	}
	for _, id := range s.CatchUp.Serving {
		if c := s.Credential(id); c != nil && c.State != secret.Live && !c.Ended() {
			d.extendGrace(c, ends)
			s.GraceUntil = latest(s.GraceUntil, ends)
		}
	}
	s.CatchUp = nil
}
