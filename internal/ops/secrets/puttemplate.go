package secrets

import (
	"context"
	"errors"
	"slices"

	"keyturn/internal/access"
	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/secret/template"
)

// setTemplate replaces or clears the secret's template, if the put names one. It
// comes after the other settings, as a template goes with none of them.
func (p *putting) setTemplate(ctx context.Context) error {
	s, text := p.Secret, p.put.Template
	switch {
	case text != nil && *text == "" && s.Template != nil:
		// Its stored versions will count from 1, so watchers must take it for a new secret.
		s.Template, s.CreatedAt = nil, p.svc.engine.Now()
		return nil
	case (text == nil || *text == "") && s.Template == nil:
		return nil
	case s.Version > 0 || s.Pending != nil || len(s.Credentials) > 0:
		return fault.Conflict.Errorf("template: the secret %q has a stored value, which a template would hide; use another path, or delete it permanently first", s.Path)
	case !p.put.Data.IsZero() || s.Strategy != nil || s.Source != nil || s.Derived != nil || len(s.Stores) > 0 || s.PolicyID != "" || s.SecretPolicyID != "":
		return fault.Invalid.Errorf("template: nothing is stored for a template such as %q, so it goes with no data, derived, strategy, source, stores or policy", s.Path)
	case text == nil:
		return nil
	}
	return fieldError("template", p.saveTemplate(ctx, *text))
}

func (p *putting) saveTemplate(ctx context.Context, text string) error {
	s, was := p.Secret, p.Secret.Template
	next := &catalog.Template{Edition: s.TemplateVersion + 1}
	var err error
	if next.Names, err = namesIn(text, s.Path.Dir()); err != nil {
		return err
	}
	if was != nil {
		if old, err := p.svc.catalog.TemplateText(ctx, s); err != nil {
			return err
		} else if old == text {
			next = was
		}
	}
	s.Template = next
	e := p.svc.expansionAmong(s.Tenant, []*catalog.Secret{s}, func(_ context.Context, path secret.Path) (catalog.Actor, error) {
		return p.by, p.put.Rights.need(access.Need{AnyOf: []access.Action{access.Read}, Path: path})
	})
	in, err := e.allowedInputs(ctx, s)
	switch {
	case err != nil, next == was:
		return err
	case in.unsound != nil:
		return fault.Invalid.Errorf("%w", in.unsound)
	}
	if next.Text, err = p.svc.catalog.Seal(ctx, s.Binding("template", 0), []byte(text)); err != nil {
		return err
	}
	in.require(p.Change)
	s.TemplateVersion, next.Inputs = next.Edition, in.digest()
	return p.tryTemplate(ctx, e, in)
}

// tryTemplate warns of a template that cannot be read as yet. That is no refusal, as its inputs may be saved later.
func (p *putting) tryTemplate(ctx context.Context, e *expansion, in *inputs) error {
	problem := in.missing
	if problem == nil {
		_, problem = e.fill(ctx, in, p.Secret)
		if err := p.svc.recordReads(ctx, e.reads); err != nil {
			return err
		}
		if p.Secret.Template.LacksKey = fault.Is(problem, fault.NotFound); !p.Secret.Template.LacksKey {
			return problem
		}
	}
	p.result.Warnings = append(p.result.Warnings, "a read of this template fails at present, and so does an open of its folder: "+problem.Error())
	return nil
}

// namesIn returns the secrets that a template's text refers to, once each.
func namesIn(text string, folder secret.Path) (names []secret.Path, err error) {
	if len(text) > secret.MaxValueBytes {
		return nil, fault.TooLarge.Errorf("has %d bytes, and the limit is 64 KiB", len(text))
	}
	parsed, err := template.Parse(text)
	if err != nil {
		return nil, err
	}
	for _, ref := range parsed.Refs() {
		path, err := ref.Path(folder)
		if err != nil {
			return nil, err
		}
		names = append(names, path)
	}
	return slices.Compact(slices.Sorted(slices.Values(names))), nil
}

// require makes a change depend on each input that is, or could become, a
// template. Two changes at once then cannot close a cycle between them.
func (in *inputs) require(ch *catalog.Change) {
	for _, s := range in.secrets {
		if s.Version == 0 {
			ch.Require(s)
		}
	}
}

// checkNoCycle refuses to bring a template back, if others have come to close a cycle with it.
func (svc *Service) checkNoCycle(ctx context.Context, d *rotation.Draft) error {
	in, err := svc.newLookup(d.Secret.Tenant).inputsOf(ctx, d.Secret, nil)
	if err != nil {
		return err
	}
	if errors.Is(in.unsound, errCycle) {
		return fault.Conflict.Errorf("the template %q cannot be restored, as %w; edit the templates that name it first", d.Secret.Path, errCycle)
	}
	in.require(d.Change)
	return nil
}
