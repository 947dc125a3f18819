package rotation

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/seal"
	"keyturn/internal/secret"
	"keyturn/internal/secret/recipe"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
)

// driver is a stored strategy made ready for one request.
type driver struct {
	impl strategy.Strategy
	// target is impl, or nil if the strategy has no target.
	target  strategy.Target
	traits  strategy.Traits
	request strategy.Request
}

func (d *draft) open(ctx context.Context, st *catalog.Strategy, callID string, by catalog.Actor) (*driver, error) {
	impl, target, err := d.instantiate(ctx, st)
	if err != nil {
		return nil, err
	}
	s := d.s
	request := strategy.Request{
		ID: callID, Tenant: s.Tenant, Path: s.Path, Actor: by.ID, Generate: d.generate,
		Supplied: s.Pending != nil && s.Pending.Origin == catalog.Supplied,

		Read: func(ctx context.Context, path secret.Path) (secret.Value, error) { return d.readFor(ctx, st, path) },
	}
	if request.Current, err = d.credential(ctx, s.Version); err != nil {
		return nil, err
	}
	if handle := identify(target, request.Current.Value); handle != "" {
		request.Current.Handle = handle
	}
	for _, id := range s.Abandoned {
		_, abandoned, err := d.abandoned(ctx, id)
		if err != nil {
			return nil, err
		}
		request.Abandoned = append(request.Abandoned, abandoned)
	}
	return &driver{impl, target, st.Traits, request}, nil
}

func (d *draft) instantiate(ctx context.Context, st *catalog.Strategy) (strategy.Strategy, strategy.Target, error) {
	config, err := d.engine.unsealSettings(ctx, d.s.Binding("strategy", 0), &st.Settings)
	if err != nil {
		return nil, nil, err
	}
	impl, err := d.engine.Strategies.Open(st.Type, config)
	if err != nil {
		return nil, nil, setback{fmt.Errorf("strategy.%w", err)}
	}
	target, _ := impl.(strategy.Target)
	return impl, target, nil
}

// identify returns the handle of a value, or "" if it is not one of this target's.
func identify(target strategy.Target, v secret.Value) string {
	if target == nil || v.IsZero() {
		return ""
	}
	if handle, err := target.Identify(v); err == nil {
		return handle
	}
	return ""
}

func (d *draft) abandoned(ctx context.Context, rotationID string) (v *catalog.Version, c strategy.Candidate, err error) {
	if v = d.aside; v == nil || v.AbandonedBy != rotationID {
		if v, err = d.engine.Catalog.Abandoned(ctx, d.s, rotationID); err != nil {
			return nil, c, err
		}
	}
	c, err = d.engine.Catalog.UnsealCredential(ctx, d.s, v.Number, v.Credential)
	return v, c, err
}

// generate makes a value by the secret's own secret policy, or its rotation
// policy's, or the strategy's fallback.
func (d *draft) generate(ctx context.Context, fallback recipe.Recipe) (secret.Value, error) {
	e, how := d.engine, fallback
	if id := cmp.Or(d.s.RecipeID, d.policy.RecipeID); id != "" {
		stored, err := e.Catalog.Recipes(d.s.Tenant).Get(ctx, id)
		if err != nil {
			return secret.Value{}, err
		}
		if how, err = e.unsealRecipe(ctx, stored); err != nil {
			return secret.Value{}, err
		}
	}
	return how.Generate(e.Random, e.now())
}

// readFor gives a strategy another secret's value, as a read by this secret.
func (d *draft) readFor(ctx context.Context, st *catalog.Strategy, path secret.Path) (secret.Value, error) {
	if !slices.Contains(st.Reads, path) {
		return secret.Value{}, fault.Denied.Errorf("the strategy was not set up to read %q", path)
	}
	reading, err := d.engine.Read(ctx, catalog.Actor{Tenant: d.s.Tenant, ID: catalog.SecretActor + string(d.s.Path)}, path, Which{})
	return reading.Value, err
}

func (e *Engine) unsealSettings(ctx context.Context, b seal.Binding, stored *catalog.Settings) (settings.Object, error) {
	text, err := e.Catalog.UnsealSettings(ctx, b, stored)
	if err != nil {
		return nil, err
	}
	return settings.Parse(text)
}

func (e *Engine) newCallID() string { return uuid.Must(uuid.NewRandomFromReader(e.Random)).String() }
