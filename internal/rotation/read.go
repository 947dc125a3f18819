package rotation

import (
	"context"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/table"
)

// Which picks one of a secret's values. The zero Which is the current version.
type Which struct {
	Version int
	// Pending is the candidate of the unfinished rotation, or of the one that was
	// last given up.
	Pending bool
	// AbandonedBy is the candidate that this rotation gave up.
	AbandonedBy string
}

// Reading is a value that has been read.
type Reading struct {
	Version   int
	Value     secret.Value
	CreatedAt time.Time
	// Stale means that the version's grace is over.
	Stale bool
}

// Read returns a value, once the read is on record.
func (e *Engine) Read(ctx context.Context, by catalog.Actor, path secret.Path, which Which) (reading Reading, err error) {
	err = catalog.Retry(ctx, func() error {
		d, err := e.draftAt(ctx, by.Tenant, path)
		if err != nil {
			return err
		}
		candidate := which.Pending || which.AbandonedBy != ""
		if candidate {
			reading, err = d.readCandidate(ctx, which.AbandonedBy)
		} else {
			reading, err = d.readVersion(ctx, which.Version)
		}
		if err != nil {
			return err
		}
		d.record(catalog.SecretRead, by, catalog.Detail{Version: reading.Version, Stale: reading.Stale, Candidate: candidate})
		return d.change.Commit(ctx)
	})
	if err != nil {
		return Reading{}, err
	}
	return reading, nil
}

// readVersion judges grace by the clock, so a late timer extends nothing.
func (d *draft) readVersion(ctx context.Context, number int) (Reading, error) {
	s, wantCurrent := d.s, number == 0
	if s.Source != nil {
		return Reading{}, fault.Conflict.Errorf("the secret %q has a source and no stored value; POST /v1/open asks the source", s.Path)
	}
	if s.Version == 0 {
		return Reading{}, fault.NotFound.Errorf("the secret %q has no value yet", s.Path)
	}
	if wantCurrent {
		number = s.Version
	}
	v, err := d.version(ctx, number)
	if err != nil {
		return Reading{}, err
	}
	ends := d.graceEnd(v)
	stale := !ends.IsZero() && !ends.After(d.engine.now())
	switch {
	case stale && wantCurrent:
		return Reading{}, table.ErrConflict // replaced since the secret was read
	case stale && (!d.policy.FlagStale || v.Credential == nil):
		return Reading{}, fault.Gone.Errorf("the grace period of version %d of %q ended at %s; read the current version, %d",
			number, s.Path, ends.Format(time.RFC3339), s.Version)
	}
	c, err := d.credential(ctx, number)
	if err == nil && c.Value.IsZero() {
		err = fault.Gone.Errorf("version %d of %q has been erased", number, s.Path) // by a worker whose clock is ahead
	}
	return Reading{number, c.Value, v.CreatedAt, stale}, err
}

// readPrevious returns the version before the current one during its grace, and
// otherwise a zero reading.
func (d *draft) readPrevious(ctx context.Context) (Reading, error) {
	if d.s.Version < 2 || !d.s.GraceUntil.After(d.engine.now()) {
		return Reading{}, nil
	}
	previous, err := d.readVersion(ctx, d.s.Version-1)
	if fault.Is(err, fault.Gone) || err == nil && previous.Stale {
		return Reading{}, nil
	}
	return previous, err
}

func (d *draft) readCandidate(ctx context.Context, rotationID string) (Reading, error) {
	s := d.s
	if p := s.Pending; p != nil && (rotationID == "" || rotationID == p.Rotation.ID) {
		if c, err := d.staged(ctx); err != nil || !c.Value.IsZero() {
			return Reading{Version: s.Version + 1, Value: c.Value, CreatedAt: p.Rotation.StartedAt}, err
		}
	}
	if rotationID == "" && len(s.Abandoned) > 0 {
		rotationID = s.Abandoned[0]
	}
	v, c, err := d.abandoned(ctx, rotationID)
	if fault.Is(err, fault.NotFound) || err == nil && (c.Value.IsZero() || v.AbandonedBy == "") {
		err = fault.NotFound.Errorf("the secret %q has no such candidate: no unfinished rotation has made one", s.Path)
	}
	if err != nil {
		return Reading{}, err
	}
	return Reading{Version: v.Number, Value: c.Value, CreatedAt: v.CreatedAt}, nil
}
