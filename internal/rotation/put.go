package rotation

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
)

// Put is a change to a secret. A nil part stays as it is, and an empty one is cleared.
type Put struct {
	Path     secret.Path
	Strategy *settings.Object
	Source   *settings.Object
	Stores   *[]string
	Metadata *json.RawMessage
	PolicyID *string
	RecipeID *string

	// Data, unless it is zero, becomes the current version.
	Data   secret.Value
	Handle string
	// RotatedAt, unless it is zero, says when the value was last rotated.
	RotatedAt       time.Time
	ExpectedVersion *int
	// MustExist refuses to make a new secret, and MustBeNew to edit one.
	MustExist, MustBeNew bool
	// Permit judges a strategy that is about to be set.
	Permit func(strategy.Traits) error
}

// PutResult is a secret after a put.
type PutResult struct {
	Description
	Created bool
	// Unfinished means that the value has yet to reach all the stores, or to be verified.
	Unfinished bool
	// Made holds a credential setting that Keyturn made, to be shown this once.
	Made map[string]string
}

// Put creates or edits a secret. A put that changes nothing writes nothing.
func (e *Engine) Put(ctx context.Context, by catalog.Actor, put Put) (result PutResult, err error) {
	d, err := e.edit(ctx, func() (*draft, error) { return e.draftForPut(ctx, by.Tenant, put) }, func(d *draft) error {
		result = PutResult{Created: d.s.IsNew()}
		return (&putting{d, put, by, &result}).apply(ctx)
	})
	if err != nil {
		return PutResult{}, err
	}
	rotation := d.s.Latest
	if d, err = e.await(ctx, d); err != nil {
		return PutResult{}, err
	}
	stillPending := d.s.Pending != nil && d.s.Pending.Rotation.ID == rotation
	result.Unfinished = result.Unfinished && (stillPending || d.s.CatchUp != nil)
	result.Description = d.describe(e.now())
	return result, nil
}

func (e *Engine) draftForPut(ctx context.Context, tenant string, put Put) (*draft, error) {
	if put.MustExist {
		return e.draftAt(ctx, tenant, put.Path)
	}
	s, err := catalog.Optional(e.Catalog.Secret(ctx, tenant, put.Path))
	switch {
	case err != nil:
		return nil, err
	case s == nil:
		s = &catalog.Secret{Meta: catalog.Meta{Tenant: tenant}, Path: put.Path, ID: e.Catalog.NewID("sec"), CreatedAt: e.now()}
	case put.MustBeNew:
		return nil, errTaken(put.Path)
	case s.Deleted():
		return nil, fault.Conflict.Errorf("the secret %q is deleted and can still be restored; POST /v1/restore, "+
			"or free the path with DELETE ?permanent=true", put.Path)
	}
	return e.draftOf(ctx, s)
}

func errTaken(path secret.Path) error {
	return fault.Conflict.Errorf("there is already a secret %q", path)
}

// putting is one try at a put.
type putting struct {
	*draft
	Put
	by     catalog.Actor
	result *PutResult
}

func (p *putting) apply(ctx context.Context) error {
	if want := p.ExpectedVersion; want != nil && *want != p.s.Version {
		return fault.Conflict.Errorf("options.expected_version: the current version is %d, not %d", p.s.Version, *want)
	}
	was := *p.s
	added, err := p.configure(ctx)
	if err == nil { // before anything is read from a place that is another's
		err = p.engine.Catalog.CheckClaims(ctx, p.s, p.claims())
	}
	if err != nil {
		return err
	}
	supplied, err := p.setValue(ctx, added)
	if err != nil {
		return err
	}
	if !supplied && !p.RotatedAt.IsZero() && p.s.Version > 0 {
		p.s.RotatedAt, p.s.AttachedAt, p.s.SkippedAt = p.RotatedAt, time.Time{}, time.Time{}
	}
	if changed := changes(&was, p.s); p.s.IsNew() {
		p.record(catalog.SecretCreated, p.by, catalog.Detail{Changed: changed})
	} else if len(changed) > 0 {
		p.record(catalog.SecretUpdated, p.by, catalog.Detail{Changed: changed})
		p.hurry()
	}
	if supplied {
		return p.finishIfLocal(ctx)
	}
	return nil
}

// configure applies all but the value, and returns the stores that are new.
func (p *putting) configure(ctx context.Context) (added []string, err error) {
	s := p.s
	if p.Metadata != nil {
		s.Metadata = *p.Metadata
	}
	if err := cmp.Or(p.setPolicy(ctx), p.setRecipe(ctx)); err != nil {
		return nil, err
	}
	if p.Strategy != nil {
		if p.result.Made, err = p.setStrategy(ctx, p.by, *p.Strategy, p.Permit); err != nil {
			return nil, err
		}
	}
	if p.Source != nil {
		if err := p.setSource(*p.Source); err != nil {
			return nil, err
		}
	}
	if p.Stores != nil {
		was := s.Stores
		if added, err = p.setStores(ctx, *p.Stores); err != nil {
			return nil, err
		}
		if !slices.Equal(was, s.Stores) {
			p.fallBehind() // forgets those that have gone
		}
	}
	if err := p.checkSource(); err != nil {
		return nil, err
	}
	if p.policy.ID != "" && s.MinInterval > 0 && (p.Stores != nil || p.PolicyID != nil) {
		p.change.Require(p.policy)
		return added, checkPace(p.policy, s)
	}
	return added, nil
}

func (p *putting) setPolicy(ctx context.Context) (err error) {
	if p.PolicyID == nil || *p.PolicyID == p.policy.ID {
		return nil
	}
	if p.policy, err = p.engine.termsOf(ctx, p.s.Tenant, *p.PolicyID); err != nil {
		return err
	}
	if p.policy.ID != *p.PolicyID {
		return fault.Invalid.Errorf("options.rotation_policy_id: there is no rotation policy %.100q; GET /v1/rotation/policies lists them", *p.PolicyID)
	}
	p.s.PolicyID, p.s.AttachedAt, p.s.DueAt = p.policy.ID, time.Time{}, time.Time{}
	if p.policy.ID != "" {
		p.s.AttachedAt = p.engine.now()
		p.change.Require(p.policy) // an edit of it might not find this secret yet
	}
	return nil
}

func (p *putting) setRecipe(ctx context.Context) error {
	if p.RecipeID == nil || *p.RecipeID == p.s.RecipeID {
		return nil
	}
	p.s.RecipeID = *p.RecipeID
	return p.engine.requireRecipe(ctx, p.change, p.s.Tenant, "options.secret_policy_id", p.s.RecipeID)
}

// hurry brings waiting retries forward, as an edit may have mended their cause.
func (d *draft) hurry() {
	if p := d.s.Pending; p != nil {
		p.RetryAt = time.Time{}
	}
	if behind := d.s.CatchUp; behind != nil {
		behind.RetryAt = time.Time{}
	}
	for _, owed := range d.s.Revocations {
		owed.RetryAt = time.Time{}
	}
}

// changes names the settings that differ, as the API names them.
func changes(was, s *catalog.Secret) (names []string) {
	note := func(name string, same bool) {
		if !same {
			names = append(names, name)
		}
	}
	note("strategy", was.Strategy == s.Strategy)
	note("source", was.Source == s.Source)
	note("stores", slices.Equal(was.Stores, s.Stores))
	note("metadata", bytes.Equal(was.Metadata, s.Metadata))
	note("rotation_policy_id", was.PolicyID == s.PolicyID)
	note("secret_policy_id", was.RecipeID == s.RecipeID)
	note("last_rotated_at", was.RotatedAt.Equal(s.RotatedAt))
	return names
}
