package secrets

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/store"
)

// maxStores bounds the stores of one secret.
const maxStores = 10

// setValue begins a rotation if the put has a new value, or can adopt one.
func (p *putting) setValue(ctx context.Context, addedStores []string) (err error) {
	s, value, trigger, field := p.Secret, p.put.Data, catalog.ByPut, "data"
	if value.IsZero() && s.Version == 0 && s.Pending == nil && len(addedStores) > 0 {
		trigger, field = catalog.ByAdoption, "the value in stores[0]"
		if value, err = p.adopt(ctx); err != nil {
			return err
		}
	}
	current, err := p.Current(ctx)
	if err != nil {
		return err
	}
	if s.Version > 0 && len(addedStores) > 0 {
		p.result.Unfinished = true
		p.FallBehind(addedStores)
	}
	own, err := p.OwnValue(ctx, s.Version)
	if err != nil {
		return err
	}
	if value, err = p.withDerived(value, current); err != nil {
		return err
	}
	same := !value.IsZero() && value.Without(s.Derived.Keys()...).Equal(own)
	if s.Restored != nil && same {
		if err := p.Confirm(ctx, p.by); err != nil {
			return err
		}
	}
	// While another value is on its way in, even the current one is a change.
	if value.IsZero() || same && (s.Pending == nil || s.Pending.Origin != catalog.Supplied) {
		if s.DerivedChanged && (same || p.put.Derived != nil) {
			return p.rederive(ctx, own, addedStores)
		}
		return p.keepValue(ctx, current, addedStores)
	}

	p.result.Unfinished = true
	if r := s.Pending; r != nil && r.Rotation.Trigger == catalog.ByPut && !r.GaveUp && r.CancelledBy == nil && s.Restored == nil {
		if c, err := p.Candidate(ctx); err != nil || c.Value.Equal(value) {
			return err // the same put again
		}
		if r.Error == "" {
			return rotation.NotYet{Err: p.UnderWay()} // that put is still writing to the stores
		}
	}
	if err := p.Supply(ctx, trigger, p.by, p.supply(ctx, field, value)); err != nil {
		return err
	}
	if p.supplied, s.Pending.RotatedAt = true, p.put.RotatedAt; !p.put.RotatedAt.IsZero() {
		s.AttachedAt = time.Time{}
	}
	return nil
}

// setDerived replaces or clears the secret's derived keys, if the put names them.
func (p *putting) setDerived() error {
	s, derived := p.Secret, p.put.Derived
	if derived == nil || maps.Equal(*derived, s.Derived) {
		return nil
	}
	if s.Derived, s.DerivedChanged = *derived, s.Version > 0 || s.Pending != nil; len(s.Derived) == 0 {
		s.Derived = nil
	}
	return derived.Validate()
}

// withDerived returns a caller's value as it will be stored. One that was read
// back has the derived keys of the current value, and anything else in them is worth a warning.
func (p *putting) withDerived(given, current secret.Value) (secret.Value, error) {
	whole, err := p.Secret.Derived.AddTo(given)
	for _, key := range p.Secret.Derived.Keys() {
		was, _ := current.Field(key)
		next, _ := whole.Field(key)
		if sent, found := given.Field(key); found && !sent.Equal(was) && !sent.Equal(next) {
			p.result.Warnings = append(p.result.Warnings, fmt.Sprintf("the key %.64q is derived, so the value that was given for it is not kept", key))
		}
	}
	return whole, err
}

// rederive gives the current value the secret's new derived keys.
func (p *putting) rederive(ctx context.Context, own secret.Value, addedStores []string) error {
	whole, err := p.Secret.Derived.AddTo(own)
	if err == nil {
		err = p.keepValue(ctx, whole, addedStores)
	}
	if err == nil {
		p.supplied, err = p.Rederive(ctx, p.by)
	}
	p.result.Unfinished = p.result.Unfinished || p.supplied
	return err
}

// keepValue checks the current value against new stores, and gives it a handle.
func (p *putting) keepValue(ctx context.Context, current secret.Value, addedStores []string) error {
	switch {
	case current.IsZero() && p.put.Handle != "":
		return fault.Invalid.Errorf("options.handle: there is no value for it to name; send data too")
	case current.IsZero():
		return nil
	case p.put.Handle != "":
		changed, err := p.NameHandle(ctx, p.supply(ctx, "", current))
		if err != nil {
			return fieldError("options.handle", err)
		}
		if changed {
			p.Record(catalog.SecretUpdated, p.by, catalog.Detail{Changed: []string{"handle"}})
		}
	}
	return fieldError("stores", p.Fits(ctx, current, addedStores))
}

// adopt returns the value in the first store. If that has only one key of it, the value
// is put together from all the stores, and an earlier store counts before a later one.
func (p *putting) adopt(ctx context.Context) (whole secret.Value, err error) {
	ctx, cancel := context.WithTimeout(ctx, 2*rotation.Patience)
	defer cancel()
	for i, text := range p.Secret.Stores {
		uri, _ := store.ParseURI(text) // setStores has parsed it
		held, err := p.readStore(ctx, i)
		if err != nil || i == 0 && uri.Key() == "" {
			return held, err
		}
		if uri.Key() != "" && !held.IsZero() {
			held, err = secret.Value{}.WithField(uri.Key(), held)
		} else if !held.IsZero() && !held.IsObject() {
			err = fault.Invalid.Errorf("it is not an object, and stores[0] has a key of one")
		}
		for key, field := range held.Fields() {
			if _, known := whole.Field(key); !known && err == nil {
				whole, err = whole.WithField(key, field)
			}
		}
		if err != nil {
			return whole, fmt.Errorf("stores[%d]: its value cannot be adopted: %w", i, err)
		}
	}
	return whole, nil
}

// readStore returns no value only if the store says that it has none.
// Otherwise a first rotation could overwrite a credential that is in use.
func (p *putting) readStore(ctx context.Context, i int) (secret.Value, error) {
	location, err := p.svc.engine.Locate(ctx, p.Secret.Tenant, p.Secret.Stores[i])
	if err != nil {
		return secret.Value{}, fmt.Errorf("stores[%d]: %w", i, err)
	}
	switch v, err := location.Read(ctx); {
	case err == nil, fault.Is(err, fault.NotFound):
		return v, nil
	case fault.Is(err, fault.Invalid, fault.TooLarge):
		return v, fmt.Errorf("stores[%d]: its value cannot be adopted: %w", i, err)
	default:
		return v, fault.Upstream.Errorf("stores[%d]: cannot tell whether it holds a value to adopt: %w", i, err)
	}
}

// setStores replaces the secret's stores, and returns those that are new to it.
func (p *putting) setStores(ctx context.Context, texts []string) (added []string, err error) {
	if len(texts) > maxStores {
		return nil, fault.Invalid.Errorf("stores: there are %d, and the limit is %d for one secret", len(texts), maxStores)
	}
	s, was := p.Secret, p.Secret.Stores
	var claims []catalog.Claim
	s.Stores, s.Via, s.MinInterval = nil, nil, 0
	for i, text := range texts {
		uri, err := store.ParseURI(text)
		if err == nil && slices.ContainsFunc(claims, rotation.ClaimOn(uri).Overlaps) {
			err = fault.Invalid.Errorf("it overlaps an earlier store of this secret; name each place once")
		}
		var location *store.Location
		if err == nil {
			location, err = p.svc.engine.Locate(ctx, s.Tenant, text)
		}
		if fault.Is(err, fault.Unsupported) {
			return nil, fault.Invalid.Errorf("stores[%d]: %w", i, err)
		} else if err != nil {
			return nil, fmt.Errorf("stores[%d]: %w", i, err)
		}
		kind, _ := p.svc.stores.Kind(uri.Scheme)
		s.Via, s.MinInterval = append(s.Via, location.Connection()), max(s.MinInterval, secret.Duration(kind.MinInterval))
		s.Stores, claims = append(s.Stores, uri.String()), append(claims, rotation.ClaimOn(uri))
		if !slices.Contains(was, uri.String()) {
			added = append(added, uri.String())
		}
	}
	s.NewStores = slices.DeleteFunc(slices.Concat(s.NewStores, added), func(uri string) bool { return !slices.Contains(s.Stores, uri) })
	s.Via = slices.Compact(slices.Sorted(slices.Values(s.Via)))
	if !slices.Equal(was, s.Stores) {
		p.FallBehind(nil) // forgets those that have gone
	}
	return added, nil
}
