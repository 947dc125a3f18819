package secrets

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/secret/template"
	"keyturn/internal/settings"
)

// Put is a change to a secret. A nil part stays as it is, and an empty one is cleared.
type Put struct {
	Path           secret.Path
	Strategy       *settings.Object
	Source         *settings.Object
	Template       *string
	Derived        *template.Derived
	Stores         *[]string
	Metadata       *json.RawMessage
	PolicyID       *string
	SecretPolicyID *string

	// Data, unless it is zero, becomes the current version.
	Data   secret.Value
	Handle string
	// RotatedAt, unless it is zero, says when the value was last rotated.
	RotatedAt       time.Time
	ExpectedVersion *int
	// TargetMoved says that the strategy's target is a former one at a new address.
	TargetMoved bool
	// MustExist refuses to make a new secret, and MustBeNew to edit one.
	MustExist, MustBeNew bool
	Rights               Rights
}

// PutResult is a secret after a put.
type PutResult struct {
	Description
	Created bool
	// Unfinished means that the value has yet to reach all the stores, or to be verified.
	Unfinished bool
	// Made holds a credential setting that Keyturn made, to be shown this once.
	Made map[string]string
	// Warnings are about this put, and not about how the secret stands.
	Warnings []string
}

// Put creates or edits a secret. A put that changes nothing writes nothing.
func (svc *Service) Put(ctx context.Context, by catalog.Actor, put Put) (PutResult, error) {
	if err := put.authorize(); err != nil {
		return PutResult{}, err
	}
	var p *putting
	d, err := svc.engine.Edit(ctx, svc.forPut(by.Tenant, put), func(d *rotation.Draft) error {
		p = &putting{svc: svc, Draft: d, put: put, by: by, result: PutResult{Created: d.Secret.IsNew()}}
		return p.apply(ctx)
	})
	if err != nil {
		return PutResult{}, put.Rights.hideOwner(err)
	}
	id, awaited := d.Secret.Latest, p.supplied && d.Secret.Pending != nil
	if d, err = svc.engine.Await(ctx, d); err != nil {
		return PutResult{}, err
	}
	stillPending := d.Secret.Pending != nil && d.Secret.Pending.Rotation.ID == id
	if awaited && !stillPending {
		if r, err := svc.catalog.Rotation(ctx, by.Tenant, id); err != nil {
			return PutResult{}, err
		} else if r.Status == catalog.StatusFailed {
			return PutResult{}, fault.Conflict.Errorf("data: it did not become current, as its rotation %s was %s", id, r.Error)
		}
	}
	p.result.Unfinished = p.result.Unfinished && (stillPending || d.Secret.CatchUp != nil)
	p.result.Description, err = svc.describe(ctx, d.Plan, nil, svc.newLookup(by.Tenant))
	return p.result, err
}

func (put Put) authorize() (err error) {
	if put.Strategy != nil || put.Source != nil || put.TargetMoved {
		err = put.Rights.need(adminOf(put.Path))
	}
	if err == nil && put.Stores != nil {
		err = put.Rights.need(adminOf(""))
	}
	return err
}

func (svc *Service) forPut(tenant string, put Put) rotation.Load {
	if put.MustExist {
		return svc.At(tenant, put.Path)
	}
	return func(ctx context.Context) (*catalog.Secret, error) {
		switch s, err := catalog.Optional(svc.catalog.Secret(ctx, tenant, put.Path)); {
		case err != nil:
			return nil, err
		case s == nil:
			return &catalog.Secret{Meta: catalog.Meta{Tenant: tenant}, Path: put.Path, ID: svc.catalog.NewID("sec"), CreatedAt: svc.engine.Now()}, nil
		case put.MustBeNew:
			return nil, ErrTaken(put.Path)
		case s.Deleted():
			return nil, fault.UndeleteOrPurge.For(string(put.Path), fault.Conflict.Errorf("the secret %q is deleted and can still be restored", put.Path))
		default:
			return s, nil
		}
	}
}

// ErrTaken is the refusal to make a secret at a path that has one.
func ErrTaken(path secret.Path) error {
	return fault.Conflict.Errorf("there is already a secret %q", path)
}

// putting is one try at a put.
type putting struct {
	*rotation.Draft
	svc    *Service
	put    Put
	by     catalog.Actor
	result PutResult
	// supplied means that the put has a new value on its way in.
	supplied bool
	// gaveCredentials means that the put's strategy has all its credentials in full.
	gaveCredentials bool
}

func (p *putting) apply(ctx context.Context) error {
	s := p.Secret
	if want := p.put.ExpectedVersion; want != nil {
		if version, _, err := p.svc.newLookup(s.Tenant).versionOf(ctx, s); err != nil {
			return err
		} else if version != *want {
			return fault.Conflict.Errorf("options.expected_version: the current version is %d, not %d", version, *want)
		}
	}
	was := *s
	added, err := p.configure(ctx)
	if err == nil { // before anything is read from a place that is another's
		err = p.svc.catalog.CheckClaims(ctx, s, p.Claims())
	}
	if err == nil {
		err = p.setValue(ctx, added)
	}
	keepsValue := err == nil && (!p.supplied || s.Pending.OnlyDerived)
	if keepsValue && was.Strategy != s.Strategy {
		err = fieldError("strategy", p.CheckValue(ctx))
	}
	if err != nil {
		return err
	}
	if keepsValue && !p.put.RotatedAt.IsZero() && s.Version > 0 {
		s.RotatedAt, s.AttachedAt, s.SkippedAt = p.put.RotatedAt, time.Time{}, time.Time{}
	}
	if changed := changes(&was, s); s.IsNew() {
		p.Record(catalog.SecretCreated, p.by, catalog.Detail{Changed: changed})
	} else if len(changed) > 0 {
		p.Record(catalog.SecretUpdated, p.by, catalog.Detail{Changed: changed})
		p.Hurry()
	}
	switch {
	case !p.supplied:
		return nil
	case was.Restored != nil: // the value from the backup may be dead, so readers cannot wait
		return p.FinishNow(ctx)
	default:
		return p.FinishIfLocal(ctx)
	}
}

// configure applies all but the value, and returns the stores that are new.
func (p *putting) configure(ctx context.Context) (added []string, err error) {
	s, put := p.Secret, p.put
	if put.Metadata != nil {
		s.Metadata = *put.Metadata
	}
	if err := cmp.Or(p.setPolicies(ctx), p.setStrategy(ctx), p.setTargetMoved(ctx), p.setSource(ctx), p.setDerived()); err != nil {
		return nil, err
	}
	if put.Stores != nil {
		if added, err = p.setStores(ctx, *put.Stores); err != nil {
			return nil, err
		}
	}
	if err := p.setTemplate(ctx); err != nil {
		return nil, err
	}
	if err := p.checkSource(); err != nil {
		return nil, err
	}
	if p.Policy.ID != "" && s.MinInterval > 0 && (put.Stores != nil || put.PolicyID != nil) {
		p.Change.Require(p.Policy)
		return added, p.svc.CheckPace(ctx, p.Policy, s)
	}
	return added, nil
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
	note("template", was.Template == s.Template)
	note("derived", maps.Equal(was.Derived, s.Derived))
	note("stores", slices.Equal(was.Stores, s.Stores))
	note("metadata", bytes.Equal(was.Metadata, s.Metadata))
	note("rotation_policy_id", was.PolicyID == s.PolicyID)
	note("secret_policy_id", was.SecretPolicyID == s.SecretPolicyID)
	note("last_rotated_at", was.RotatedAt.Equal(s.RotatedAt))
	return names
}
