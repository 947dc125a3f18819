package secrets

import (
	"context"
	"slices"
	"sync/atomic"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/parallel"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/table"
)

// The limits of one open.
const (
	maxOpenSecrets = 1000
	maxOpenBytes   = 5 << 20
)

// parallelism bounds the table calls that one open makes at once.
const parallelism = 32

// Opened is one secret of an open.
type Opened struct {
	// Name is relative to the prefix.
	Name    string
	Current secret.Value
	// Path and Version are those of Current.
	Path    secret.Path
	Version int
	// Previous is zero outside a grace period.
	Previous secret.Value
	// Response takes the place of both for a secret with a source.
	Response secret.Value
	// Public means that the response may be shown unmasked.
	Public bool

	read catalog.Event
}

func (o Opened) size() int {
	return len(o.Name) + o.Current.Len() + o.Previous.Len() + o.Response.Len()
}

// Permit is asked about each secret of an open. It is called concurrently.
type Permit func(context.Context, secret.Path) (catalog.Actor, error)

// Open returns the values at and under a prefix, once each read is on record.
// A secret with no value yet is left out. permit may refuse the
// open for any one of its secrets, or say on whose behalf that one is read.
func (svc *Service) Open(ctx context.Context, by catalog.Actor, prefix secret.Path, permit Permit) (opened []Opened, err error) {
	err = catalog.Retry(ctx, func() error {
		opened, err = svc.gather(ctx, by, prefix, permit)
		return err
	})
	if err != nil {
		return nil, err
	}
	parts := slices.Collect(slices.Chunk(opened, table.MaxWrites/catalog.WritesPerRead))
	err = parallel.ForEach(ctx, parallelism, parts, func(ctx context.Context, _ int, part []Opened) error {
		ch := svc.catalog.Change()
		for _, o := range part {
			ch.Record(o.read)
		}
		return ch.Commit(ctx)
	})
	if err != nil {
		return nil, err
	}
	return opened, nil
}

func (svc *Service) gather(ctx context.Context, by catalog.Actor, prefix secret.Path, permit Permit) ([]Opened, error) {
	plans, err := svc.openable(ctx, by.Tenant, prefix)
	if err != nil {
		return nil, err
	}
	opened := make([]Opened, len(plans))
	var size atomic.Int64
	ctx, cancel := context.WithTimeout(ctx, sourceTimeout)
	defer cancel()
	return opened, parallel.ForEach(ctx, parallelism, plans, func(ctx context.Context, i int, p rotation.Plan) error {
		reader, err := permit(ctx, p.Secret.Path)
		if err != nil {
			return err
		}
		opened[i], err = svc.openOne(ctx, svc.engine.View(p), reader)
		opened[i].Name = p.Secret.Path.RelativeTo(prefix)
		if size.Add(int64(opened[i].size())) > maxOpenBytes {
			return fault.TooLarge.Errorf("path: the values under %q pass the limit of 5 MiB in one open; use a longer prefix", prefix)
		}
		return err
	})
}

// openable returns the secrets that an open gives.
func (svc *Service) openable(ctx context.Context, tenant string, prefix secret.Path) ([]rotation.Plan, error) {
	var plans []rotation.Plan
	planOf := svc.planner(tenant)
	listing := catalog.Listing[catalog.Secret]{Limit: 100}
	for more := true; more; more = listing.After != "" {
		page, err := svc.catalog.Secrets(ctx, tenant, prefix, listing)
		if err != nil {
			return nil, err
		}
		for _, s := range page.Items {
			p, err := planOf(ctx, s)
			if err != nil {
				return nil, err
			}
			if s.Version == 0 && s.Source == nil {
				continue
			}
			if len(plans) > 0 && plans[0].Secret.Path.RelativeTo(prefix) == s.Path.RelativeTo(prefix) {
				return nil, fault.Conflict.Errorf("%q and %q would open under one name; rename one, or open a shorter prefix", prefix, s.Path)
			}
			plans = append(plans, p)
		}
		if listing.After = page.Next; len(plans) > maxOpenSecrets {
			return nil, fault.TooLarge.Errorf("path: %q holds more than the limit of 1,000 secrets in one open; use a longer prefix", prefix)
		}
	}
	return plans, nil
}

func (svc *Service) openOne(ctx context.Context, d *rotation.Draft, by catalog.Actor) (Opened, error) {
	if d.Secret.Source != nil {
		return svc.fetch(ctx, d, by)
	}
	current, err := svc.readVersion(ctx, d, 0)
	var previous Reading
	if err == nil && !d.Strategy().HidesPrevious {
		previous, err = svc.readPrevious(ctx, d)
	}
	read := d.Event(catalog.SecretRead, by, catalog.Detail{Version: current.Version, Previous: previous.Version})
	return Opened{Current: current.Value, Path: d.Secret.Path, Version: current.Version, Previous: previous.Value, read: read}, err
}
