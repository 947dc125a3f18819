package rotation

import (
	"context"
	"fmt"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
)

// setValue begins a rotation if the put has a new value, or can adopt one.
func (p *putting) setValue(ctx context.Context, addedStores []string) (supplied bool, err error) {
	s, value, trigger, field := p.s, p.Data, catalog.ByPut, "data"
	if value.IsZero() && s.Version == 0 && s.Pending == nil && len(addedStores) > 0 {
		trigger, field = catalog.ByAdoption, "the value in stores[0]"
		if value, err = p.readFirstStore(ctx); err != nil {
			return false, err
		}
	}
	current, err := p.credential(ctx, s.Version)
	if err != nil {
		return false, err
	}
	if s.Version > 0 && len(addedStores) > 0 {
		p.result.Unfinished = true
		p.fallBehind(addedStores...)
	}
	// While another value is on its way in, even the current one is a change.
	if value.IsZero() || value.Equal(current.Value) && (s.Pending == nil || s.Pending.Origin != catalog.Supplied) {
		return false, p.keepValue(ctx, current, addedStores)
	}

	p.result.Unfinished = true
	if r := s.Pending; r != nil && r.Rotation.Trigger == catalog.ByPut && !r.GaveUp && r.CancelledBy == nil {
		if c, err := p.staged(ctx); err != nil || c.Value.Equal(value) {
			return false, err // the same put again
		}
		if r.Error == "" {
			return false, notYet{underWay(s)} // that put is still writing to the stores
		}
	}
	if err := p.supply(ctx, trigger, p.by, field, strategy.Credential{Value: value, Handle: p.Handle}); err != nil {
		return false, err
	}
	if s.Pending.RotatedAt = p.RotatedAt; !p.RotatedAt.IsZero() {
		s.AttachedAt = time.Time{}
	}
	return true, nil
}

// keepValue checks the current value against new stores, and gives it a handle.
func (p *putting) keepValue(ctx context.Context, current strategy.Credential, addedStores []string) error {
	s := p.s
	if s.Version == 0 {
		if p.Handle != "" {
			return fault.Invalid.Errorf("options.handle: there is no value for it to name; send data too")
		}
		return nil
	}
	if p.Handle != "" && p.Handle != current.Handle {
		current.Handle = p.Handle
		st, err := p.open(ctx, p.strategy(), "", p.by)
		if err != nil {
			return err
		}
		if _, err := p.handleFor(ctx, st, current); err != nil {
			return fmt.Errorf("options.handle: %w", err)
		}
		if err := p.rename(ctx, p.by, current); err != nil {
			return err
		}
		p.record(catalog.SecretUpdated, p.by, catalog.Detail{Changed: []string{"handle"}})
	}
	return p.fits(ctx, "stores", current.Value, addedStores)
}

// readFirstStore returns no value only if the store says that it has none.
// Otherwise a first rotation could overwrite a credential that is in use.
func (d *draft) readFirstStore(ctx context.Context) (secret.Value, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*patience)
	defer cancel()
	location, err := d.engine.locate(ctx, d.s.Tenant, d.s.Stores[0])
	if err != nil {
		return secret.Value{}, fmt.Errorf("stores[0]: %w", err)
	}
	switch v, err := location.Read(ctx); {
	case err == nil, fault.Is(err, fault.NotFound):
		return v, nil
	case fault.Is(err, fault.Invalid, fault.TooLarge):
		return v, fmt.Errorf("stores[0]: its value cannot be adopted: %w", err)
	default:
		return v, fault.Upstream.Errorf("stores[0]: cannot tell whether it holds a value to adopt: %w", err)
	}
}
