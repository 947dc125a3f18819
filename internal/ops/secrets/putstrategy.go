package secrets

import (
	"bytes"
	"context"
	"fmt"

	"keyturn/internal/access"
	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
)

// setStrategy replaces or clears the secret's strategy, if the put names one.
func (p *putting) setStrategy(ctx context.Context) (err error) {
	if p.put.Strategy == nil {
		return nil
	}
	var next *catalog.Strategy
	if config := *p.put.Strategy; config != nil {
		if next, err = p.parseStrategy(ctx, config); err != nil {
			return err
		}
		if old := p.Secret.Strategy; old != nil && old.Type == next.Type && bytes.Equal(old.Shown, next.Shown) && bytes.Equal(old.Sealed, next.Sealed) {
			return nil
		}
	}
	return fieldError("strategy", p.SetStrategy(ctx, p.by, next))
}

// parseStrategy checks a strategy, and asks for the rights that it would use on the caller's behalf.
func (p *putting) parseStrategy(ctx context.Context, config settings.Object) (*catalog.Strategy, error) {
	next, err := p.sealStrategy(ctx, config)
	if err != nil {
		return nil, fmt.Errorf("strategy.%w", err)
	}
	for _, path := range next.Reads {
		if err := p.put.Rights.need(access.Need{AnyOf: []access.Action{access.Read}, Path: path}); err != nil {
			return nil, err
		}
		if input, err := catalog.Optional(p.svc.catalog.Secret(ctx, p.Secret.Tenant, path)); err != nil {
			return nil, err
		} else if input != nil && input.Template != nil {
			return nil, fault.Invalid.Errorf("strategy: %w", errNoInput(path))
		}
	}
	if next.OwnIdentity {
		err = p.put.Rights.need(access.Need{AnyOf: []access.Action{access.Admin}, OperatorFor: "set a strategy that uses the deployment's own identity"})
	}
	return next, err
}

// sealStrategy fills in the masks from the saved strategy. Its errors begin with the name of a field.
func (p *putting) sealStrategy(ctx context.Context, config settings.Object) (*catalog.Strategy, error) {
	c, old, binding := p.svc.catalog, p.Secret.Strategy, p.Secret.Binding("strategy", 0)
	kind, err := p.svc.engine.Strategies.Kind(config.Text("type"))
	if err != nil {
		return nil, err
	}
	var saved *catalog.Settings
	if old != nil && old.Type == kind.Type {
		saved = &old.Settings
	}
	stored, err := c.OpenSettings(ctx, binding, saved)
	if err != nil {
		return nil, err
	}
	config = config.Without("type")
	kind = kind.For(config)
	whole, made, err := kind.Complete(config, stored)
	if err != nil {
		return nil, err
	}
	impl, err := kind.Open(whole)
	if err != nil {
		return nil, err
	}
	next := &catalog.Strategy{Type: kind.Type, Traits: impl.Traits(), SavedBy: p.by.ID}
	for name, value := range made {
		config = config.With(name, value)
	}
	if p.result.Made, p.gaveCredentials = made, bytes.Equal(config.JSON(), whole.JSON()); !p.gaveCredentials && old != nil {
		next.SavedBy = old.SavedBy
	}
	next.Settings, err = c.SealSettings(ctx, binding, whole.JSON(), kind.For(whole).Mask(whole).JSON(), saved)
	return next, err
}

// setTargetMoved has the present target revoke what a former one issued, which is to name those handles to it.
func (p *putting) setTargetMoved(context.Context) error {
	if !p.put.TargetMoved {
		return nil
	}
	if !p.trustedWith(p.Secret.Strategy) {
		if err := p.put.Rights.need(adminOf("")); err != nil {
			return err
		}
	}
	changed, err := p.TargetMoved()
	if changed {
		p.Record(catalog.SecretUpdated, p.by, catalog.Detail{Changed: []string{"target_moved"}})
	}
	return fieldError("options.target_moved", err)
}

// trustedWith reports whether the caller has a strategy's credentials, and so could call its target without Keyturn.
func (p *putting) trustedWith(st *catalog.Strategy) bool {
	return st != nil && st.Target != "" && p.put.Rights.Caller.May(p.Secret.Path, access.Admin) &&
		(st.SavedBy == p.by.ID || p.gaveCredentials && st == p.Secret.Strategy)
}

// supply returns a caller's value and handle, with the rule for trusting the handle.
func (p *putting) supply(ctx context.Context, field string, value secret.Value) rotation.Supplied {
	trusted := func(issuer *catalog.Strategy) (bool, error) {
		if p.put.Rights.Caller.May("", access.Admin) {
			return true, nil
		}
		if !p.trustedWith(issuer) {
			return false, nil
		}
		return true, p.checkHandleIsFree(ctx, issuer.Target)
	}
	return rotation.Supplied{Value: value, Handle: p.put.Handle, Field: field, Trusted: trusted}
}

// checkHandleIsFree refuses the handle of another secret's credential at the same target.
// It reads all the tenant's secrets, as an index would add two writes to every rotation.
func (p *putting) checkHandleIsFree(ctx context.Context, target string) error {
	for other, err := range p.svc.catalog.AllSecrets(ctx, p.Secret.Tenant) {
		if err != nil {
			return err
		}
		for i := 0; i < len(other.Credentials) && other.ID != p.Secret.ID; i++ {
			if other.Credentials[i].Target != target {
				continue
			}
			d, err := p.svc.engine.Draft(ctx, func(context.Context) (*catalog.Secret, error) { return other, nil })
			if err != nil {
				return err
			}
			if handle, err := d.Handle(ctx, other.Credentials[i]); err != nil {
				return err
			} else if handle == p.put.Handle {
				return fault.Conflict.Errorf("its handle belongs to another secret's credential, which revoking it would end")
			}
		}
	}
	return nil
}

// Remake replaces the credential setting that Keyturn makes for a secret's
// strategy, and returns the new one.
func (svc *Service) Remake(ctx context.Context, by catalog.Actor, path secret.Path, rights Rights) (made string, err error) {
	_, err = svc.engine.EditAndQueue(ctx, svc.At(by.Tenant, path), func(d *rotation.Draft) error {
		st := d.Strategy()
		kind, err := svc.engine.Strategies.Kind(st.Type)
		if err != nil || kind.Made == "" {
			return fault.Conflict.Errorf("the strategy of %q is %s, which has no signing secret", path, st.Type)
		}
		config, err := settings.Parse(st.Shown)
		if err != nil {
			return err
		}
		made = kind.Make()
		config = config.With("type", st.Type).With(kind.Made, made)
		return (&putting{svc: svc, Draft: d, put: Put{Strategy: &config, Rights: rights}, by: by}).apply(ctx)
	})
	return made, err
}

// fieldError names the field that an error is about.
func fieldError(field string, err error) error {
	if err != nil {
		return fmt.Errorf("%s: %w", field, err)
	}
	return nil
}
