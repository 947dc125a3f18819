package secrets

import (
	"cmp"
	"context"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
	"keyturn/internal/table"
)

// Which picks one of a secret's values. The zero Which is the current version.
type Which struct {
	Version int
	// Pending is the candidate of the unfinished rotation, or of the one that was
	// last given up.
	Pending bool
	// SetAsideBy is the candidate that this rotation gave up.
	SetAsideBy string
	// Text is a template's own text.
	Text bool
	// Inputs is asked about each secret that a template uses. Without it, a template cannot be read.
	Inputs Permit
}

// Reading is a value that has been read.
type Reading struct {
	Version   int
	Value     secret.Value
	CreatedAt time.Time
	// Stale means that the version's grace is over.
	Stale bool
	// Uses has the versions of the stored secrets that a template is made from.
	Uses map[secret.Path]int
}

// Read returns a value, once the read is on record.
func (svc *Service) Read(ctx context.Context, by catalog.Actor, path secret.Path, which Which) (reading Reading, err error) {
	err = catalog.Retry(ctx, func() error {
		s, err := svc.At(by.Tenant, path)(ctx)
		if err != nil {
			return err
		}
		views, err := svc.viewsOf(ctx, by.Tenant, []*catalog.Secret{s}, false)
		if err != nil {
			return err
		}
		d := views[0]
		if s.Template != nil || which.Text {
			reading, err = svc.readTemplate(ctx, by, d.Plan, which)
			return err
		}
		candidate := which.Pending || which.SetAsideBy != ""
		if candidate {
			reading, err = svc.readCandidate(ctx, d, which.SetAsideBy)
		} else {
			reading, err = svc.readVersion(ctx, d, which.Version)
		}
		if err != nil {
			return err
		}
		d.Record(catalog.SecretRead, by, catalog.Detail{Version: reading.Version, Stale: reading.Stale, Candidate: candidate})
		return d.Change.Commit(ctx)
	})
	if err != nil {
		return Reading{}, err
	}
	return reading, nil
}

// readVersion judges grace by the clock, so a late timer extends nothing beyond the wait for consumers.
func (svc *Service) readVersion(ctx context.Context, d *rotation.Draft, number int) (Reading, error) {
	s, wantCurrent := d.Secret, number == 0
	if s.Source != nil {
		return Reading{}, fault.Open.For(string(s.Path), fault.Conflict.Errorf("the secret %q has a source and no stored value", s.Path))
	}
	if s.Version == 0 {
		return Reading{}, fault.PutFirstValue.For(string(s.Path), fault.NotFound.Errorf("the secret %q has no value yet", s.Path))
	}
	if wantCurrent {
		number = s.Version
	}
	v, err := d.Version(ctx, number)
	if err != nil {
		return Reading{}, err
	}
	ends := d.UsableUntil(v)
	stale := !ends.IsZero() && !ends.After(svc.engine.Now())
	switch {
	case stale && wantCurrent:
		return Reading{}, table.ErrConflict // replaced since the secret was read
	case stale && v.IsNew():
		return Reading{}, fault.Gone.Errorf("version %d of %q has been erased; read the current version, %d", number, s.Path, s.Version)
	case stale && (!d.Policy.FlagStale || v.Value == nil):
		return Reading{}, fault.Gone.Errorf("the grace period of version %d of %q ended at %s; read the current version, %d",
			number, s.Path, ends.Format(time.RFC3339), s.Version)
	}
	c, err := d.Unseal(ctx, v)
	if err == nil && c.Value.IsZero() {
		err = fault.Gone.Errorf("version %d of %q has been erased", number, s.Path) // by a worker whose clock is ahead
	}
	return Reading{Version: number, Value: c.Value, CreatedAt: v.CreatedAt, Stale: stale}, err
}

// readPrevious returns the version before the current one during its grace, and
// otherwise a zero reading.
func (svc *Service) readPrevious(ctx context.Context, d *rotation.Draft) (Reading, error) {
	if d.Secret.Version < 2 || !d.Secret.GraceUntil.Add(d.Policy.WaitForConsumers.Std()).After(svc.engine.Now()) {
		return Reading{}, nil
	}
	previous, err := svc.readVersion(ctx, d, d.Secret.Version-1)
	if fault.Is(err, fault.Gone) || err == nil && previous.Stale {
		return Reading{}, nil
	}
	return previous, err
}

func (svc *Service) readCandidate(ctx context.Context, d *rotation.Draft, rotationID string) (Reading, error) {
	s := d.Secret
	if p := s.Pending; p != nil && (rotationID == "" || rotationID == p.Rotation.ID) {
		if c, err := d.Candidate(ctx); err != nil || !c.Value.IsZero() {
			return Reading{Version: s.Version + 1, Value: c.Value, CreatedAt: p.Rotation.StartedAt}, err
		}
	}
	var c strategy.Candidate
	v, err := d.SetAside(ctx, cmp.Or(rotationID, s.LastSetAside))
	if err == nil {
		c, err = d.Unseal(ctx, v)
	}
	if fault.Is(err, fault.NotFound) || err == nil && (c.Value.IsZero() || v.SetAsideBy == "") {
		err = fault.NotFound.Errorf("the secret %q has no such candidate: no unfinished rotation has made one", s.Path)
	}
	if err != nil {
		return Reading{}, err
	}
	return Reading{Version: v.Number, Value: c.Value, CreatedAt: v.CreatedAt}, nil
}
