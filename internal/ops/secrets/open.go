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
	// Path and Version are those of Current. A template has Uses in their place.
	Path    secret.Path
	Version int
	Uses    map[secret.Path]int
	// Previous is zero outside a grace period.
	Previous secret.Value
	// Response takes the place of both for a secret with a source.
	Response secret.Value
	// Public means that the response may be shown unmasked.
	Public bool

	read catalog.Event
}

func (o Opened) size() int {
	size := len(o.Name) + o.Current.Len() + o.Previous.Len() + o.Response.Len()
	for path := range o.Uses {
		size += len(path)
	}
	return size
}

// Permit is asked about each secret of an open. It is called concurrently.
type Permit func(context.Context, secret.Path) (catalog.Actor, error)

// Open returns the values at and under a prefix, once each read is on record.
// A secret with no value yet is left out. permit may refuse the
// open for any one of its secrets, or say on whose behalf that one is read.
func (svc *Service) Open(ctx context.Context, by catalog.Actor, prefix secret.Path, permit Permit) (opened []Opened, err error) {
	var templates *expansion
	err = catalog.Retry(ctx, func() error {
		secrets, err := svc.openable(ctx, by.Tenant, prefix)
		if err != nil {
			return err
		}
		views, err := svc.viewsOf(ctx, by.Tenant, secrets, true)
		if err != nil {
			return err
		}
		templates = svc.expansionAmong(by.Tenant, secrets, permit)
		opened, err = svc.gather(ctx, prefix, views, permit, templates)
		return err
	})
	if err != nil {
		return nil, err
	}
	reads := make([]catalog.Event, len(opened))
	for i, o := range opened {
		reads[i] = o.read
	}
	if templates != nil {
		reads = append(reads, templates.reads...)
	}
	if err := svc.recordReads(ctx, reads); err != nil {
		return nil, err
	}
	return opened, nil
}

func (svc *Service) recordReads(ctx context.Context, reads []catalog.Event) error {
	parts := slices.Collect(slices.Chunk(reads, table.MaxWrites/catalog.WritesPerRead))
	return parallel.ForEach(ctx, parallelism, parts, func(ctx context.Context, _ int, part []catalog.Event) error {
		ch := svc.catalog.Change()
		for _, read := range part {
			ch.Record(read)
		}
		return ch.Commit(ctx)
	})
}

// gather reads the secrets of an open. templates is nil if none of them is one.
func (svc *Service) gather(ctx context.Context, prefix secret.Path, views []*rotation.Draft, permit Permit, templates *expansion) ([]Opened, error) {
	if templates != nil {
		permit = templates.permit
	}
	opened := make([]Opened, len(views))
	var size atomic.Int64
	ctx, cancel := context.WithTimeout(ctx, sourceTimeout)
	defer cancel()
	return opened, parallel.ForEach(ctx, parallelism, views, func(ctx context.Context, i int, d *rotation.Draft) error {
		reader, err := permit(ctx, d.Secret.Path)
		if err != nil {
			return err
		}
		if d.Secret.Template != nil {
			opened[i], err = templates.open(ctx, d.Plan, reader)
		} else {
			opened[i], err = svc.openOne(ctx, d, reader)
		}
		opened[i].Name = d.Secret.Path.RelativeTo(prefix)
		if size.Add(int64(opened[i].size())) > maxOpenBytes {
			return fault.TooLarge.Errorf("path: the values under %q pass the limit of 5 MiB in one open; use a longer prefix", prefix)
		}
		return err
	})
}

// openable returns the secrets that an open gives.
func (svc *Service) openable(ctx context.Context, tenant string, prefix secret.Path) (secrets []*catalog.Secret, err error) {
	listing := catalog.Listing[catalog.Secret]{Limit: 100}
	for more := true; more; more = listing.After != "" {
		page, err := svc.catalog.Secrets(ctx, tenant, prefix, listing)
		if err != nil {
			return nil, err
		}
		for _, s := range page.Items {
			if s.Version == 0 && s.Source == nil && s.Template == nil {
				continue
			}
			if len(secrets) > 0 && secrets[0].Path.RelativeTo(prefix) == s.Path.RelativeTo(prefix) {
				return nil, fault.Conflict.Errorf("%q and %q would open under one name; rename one, or open a shorter prefix", prefix, s.Path)
			}
			secrets = append(secrets, s)
		}
		if listing.After = page.Next; len(secrets) > maxOpenSecrets {
			return nil, fault.TooLarge.Errorf("path: %q holds more than the limit of 1,000 secrets in one open; use a longer prefix", prefix)
		}
	}
	return secrets, nil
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
