package secrets

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/wire"
)

// Description is a secret as it stands at one moment. It gives no value.
type Description struct {
	rotation.Plan
	// Version is the secret's current one, or its template's.
	Version   int
	At        time.Time
	Status    wire.Status
	NextAt    time.Time
	LastError string
	// Source has the settings of its source, if it has one.
	Source json.RawMessage
	// Pause is nil unless a restore has paused the deployment.
	Pause *catalog.Pause
}

func (svc *Service) describe(ctx context.Context, p rotation.Plan, pause *catalog.Pause, inputs *lookup) (_ Description, err error) {
	s, now := p.Secret, svc.engine.Now()
	d := Description{Plan: p, At: now, NextAt: p.NextRotation(now), LastError: lastError(s), Pause: pause}
	var broken bool
	if d.Version, broken, err = inputs.versionOf(ctx, s); err != nil {
		return d, err
	} else if broken { // which secret it is would tell of the text, to a caller who may not read that
		d.LastError = "the template cannot be worked out from the secrets that it names; a read of it says why. Until then, no watcher of its folder gets any new value"
	}
	unchecked := s.Restored != nil && s.Restored.Error == "" && !s.Restored.GaveUp
	switch {
	case unchecked && pause == nil: // an error from the backup must not look like the check's answer
		d.Status = wire.StatusRotating
	case d.LastError != "":
		d.Status = wire.StatusError
	case pause != nil:
		d.Status = wire.StatusPaused
	case s.Pending != nil, s.CatchUp != nil, s.Restored != nil:
		d.Status = wire.StatusRotating
	case p.Policy.Disabled:
		d.Status = wire.StatusPaused
	case !d.NextAt.IsZero() && !d.NextAt.After(now):
		d.Status = wire.StatusOverdue
	case slices.ContainsFunc(s.In(secret.Retiring), func(c *secret.Credential) bool { return !c.UntilNextRotation }):
		d.Status = wire.StatusPendingRevocation
	case d.NextAt.IsZero():
		d.Status = wire.StatusUnscheduled
	case d.NextAt.Sub(now) <= min(7*24*time.Hour, p.Policy.Period(now)/4):
		d.Status = wire.StatusDueSoon
	default:
		d.Status = wire.StatusUpToDate
	}
	d.Source, err = svc.catalog.UnsealSettings(ctx, s.Binding("source", 0), s.Source)
	return d, err
}

func lastError(s *catalog.Secret) string {
	var errs []string
	if s.Restored != nil {
		errs = append(errs, s.Restored.Error)
	}
	if s.Pending != nil {
		errs = append(errs, s.Pending.Error)
	}
	if s.CatchUp != nil {
		errs = append(errs, s.CatchUp.Error)
	}
	for _, c := range s.In(secret.Retiring) {
		errs = append(errs, c.Revocation.Error)
	}
	errs = append(errs, s.LastError)
	if s.Recheck != nil && s.Recheck.CurrentInDoubt && s.Pending == nil {
		errs = append(errs, "a cancelled rotation may have overwritten the current password; Keyturn is checking, and sets it again if so")
	}
	return cmp.Or(errs...)
}

// SpanOf says how one of the secret's versions stands.
func (d Description) SpanOf(v *catalog.Version) wire.Span {
	ends := d.GraceEnd(v)
	if !ends.After(d.At) {
		ends = d.UsableUntil(v)
	}
	span := wire.Span{Version: v.Number, State: "retired", CreatedAt: v.CreatedAt, GraceEnds: &ends}
	switch {
	case ends.IsZero():
		span.State, span.GraceEnds = "current", nil
	case ends.After(d.At):
		span.State = "grace"
	case v.AwaitsRevocation:
		span.State = "awaiting_revocation"
	case v.Expired:
		span.StillHeldBy = v.Hold.By
	}
	return span
}

// Describe returns the secret at a path.
func (svc *Service) Describe(ctx context.Context, tenant string, path secret.Path) (Description, error) {
	p, err := svc.planAt(ctx, tenant, path)
	if err != nil {
		return Description{}, err
	}
	pause, err := svc.catalog.Pause(ctx)
	if err != nil {
		return Description{}, err
	}
	return svc.describe(ctx, p, pause, svc.newLookup(tenant))
}

// Search selects a page of descriptions.
type Search struct {
	After string
	Limit int
	// Deleted asks for the deleted secrets, in the place of the others.
	Deleted bool
	// Keep may be nil.
	Keep func(Description) bool
	// OnInput, unless it is nil, is told of each secret that a template uses, before that secret is read.
	OnInput func(secret.Path)
}

// collector returns a listing's filter, which adds the descriptions that it keeps to found.
func (svc *Service) collector(ctx context.Context, tenant string, found *[]Description, q Search) func(*catalog.Secret) (bool, error) {
	planOf, inputs := svc.planner(tenant), svc.newLookup(tenant)
	inputs.onRead = q.OnInput
	pause, pauseErr := svc.catalog.Pause(ctx)
	return func(s *catalog.Secret) (bool, error) {
		p, err := planOf(ctx, s)
		if err = cmp.Or(pauseErr, err); err != nil {
			return false, err
		}
		d, err := svc.describe(ctx, p, pause, inputs)
		wanted := err == nil && (q.Keep == nil || q.Keep(d))
		if wanted {
			*found = append(*found, d)
		}
		return wanted, err
	}
}

// List describes the secrets under a prefix, by path.
func (svc *Service) List(ctx context.Context, tenant string, prefix secret.Path, q Search) (found []Description, next string, err error) {
	collect, list := svc.collector(ctx, tenant, &found, q), svc.catalog.Secrets
	if q.Deleted {
		list = svc.catalog.DeletedSecrets
	}
	page, err := list(ctx, tenant, prefix, catalog.Listing[catalog.Secret]{After: q.After, Limit: q.Limit, Keep: collect})
	return found[:len(page.Items)], page.Next, err
}

// Due describes the secrets whose next rotation is no later than until, soonest first.
func (svc *Service) Due(ctx context.Context, tenant string, until time.Time, q Search) (found []Description, next string, err error) {
	collect := svc.collector(ctx, tenant, &found, Search{Keep: func(d Description) bool {
		return !d.NextAt.IsZero() && !d.NextAt.After(until) && (q.Keep == nil || q.Keep(d))
	}})
	keep := func(entry *catalog.Entry) (bool, error) {
		if entry.At.After(until) {
			return false, catalog.ErrEnough
		}
		s, err := catalog.Optional(svc.catalog.Secret(ctx, tenant, entry.Path))
		if s == nil || err != nil || !s.NextAt.Equal(entry.At) {
			return false, err // it has moved on since the calendar was read
		}
		return collect(s)
	}
	page, err := svc.catalog.Calendar(ctx, tenant, catalog.Listing[catalog.Entry]{After: q.After, Limit: q.Limit, Keep: keep})
	return found[:len(page.Items)], page.Next, err
}
