package rotation

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
)

// setStrategy replaces the secret's strategy, or clears it if config is nil. It
// returns a credential setting that it had to make.
func (d *draft) setStrategy(ctx context.Context, by catalog.Actor, config settings.Object, permit func(strategy.Traits) error) (made map[string]string, err error) {
	s := d.s
	var next *catalog.Strategy
	if config != nil {
		if next, made, err = d.parseStrategy(ctx, config); err != nil {
			return nil, fmt.Errorf("strategy.%w", err)
		}
		if permit != nil {
			if err := permit(next.Traits); err != nil {
				return nil, err
			}
		}
		if old := s.Strategy; old != nil && old.Type == next.Type &&
			bytes.Equal(old.Shown, next.Shown) && bytes.Equal(old.Sealed, next.Sealed) {
			return nil, nil
		}
	}
	if s.Strategy.Identity() != next.Identity() {
		if err := d.leaveTarget(ctx, by, next); err != nil {
			return nil, err
		}
	}
	s.Strategy = next
	d.welcomeBack()
	return made, nil
}

// Remake replaces the credential setting that Keyturn makes for a secret's
// strategy, and returns the new one.
func (e *Engine) Remake(ctx context.Context, by catalog.Actor, path secret.Path) (made string, err error) {
	_, err = e.editAt(ctx, by.Tenant, path, func(d *draft) error {
		st := d.strategy()
		kind, err := e.Strategies.Kind(st.Type)
		if err != nil || kind.Made == "" {
			return fault.Conflict.Errorf("the strategy of %q is %s, which has no signing secret", path, st.Type)
		}
		config, err := e.unsealSettings(ctx, d.s.Binding("strategy", 0), &st.Settings)
		if err != nil {
			return err
		}
		made = kind.Make()
		config = config.With("type", st.Type).With(kind.Made, made)
		return (&putting{d, Put{Strategy: &config}, by, &PutResult{}}).apply(ctx)
	})
	return made, err
}

// parseStrategy's errors begin with the name of a field.
func (d *draft) parseStrategy(ctx context.Context, config settings.Object) (*catalog.Strategy, map[string]string, error) {
	e, binding := d.engine, d.s.Binding("strategy", 0)
	kind, err := e.Strategies.Kind(config.Text("type"))
	if err != nil {
		return nil, nil, err
	}
	var old *catalog.Settings
	if d.s.Strategy != nil && d.s.Strategy.Type == kind.Type {
		old = &d.s.Strategy.Settings
	}
	stored, err := e.unsealSettings(ctx, binding, old)
	if err != nil {
		return nil, nil, err
	}
	config, made, err := kind.Complete(config.Without("type"), stored)
	if err != nil {
		return nil, nil, err
	}
	impl, err := kind.Open(config)
	if err != nil {
		return nil, nil, err
	}
	sealed, err := e.Catalog.SealSettings(ctx, binding, config.JSON(), kind.Mask(config).JSON(), old)
	return &catalog.Strategy{Type: kind.Type, Settings: sealed, Traits: impl.Traits()}, made, err
}

// leaveTarget prepares the secret for a strategy that works somewhere else.
func (d *draft) leaveTarget(ctx context.Context, by catalog.Actor, next *catalog.Strategy) error {
	s, old := d.s, d.s.Strategy
	if d.engine.leased(s) {
		return callInProgress("strategy")
	}
	sameType := old != nil && next != nil && old.Type == next.Type
	if p := s.Pending; p != nil {
		// A function that has only moved is asked again, under the same request id.
		unanswered := p.Origin == catalog.FarSide && !p.Applied && sameType && slices.Equal(old.Accounts, next.Accounts)
		if !unanswered && (!sameType || p.Candidate != nil) {
			if err := d.abandon(ctx, by, "cancelled by a change of strategy"); err != nil {
				return err
			}
			s.LastError = ""
		}
	}
	if old == nil || old.Target == "" {
		return nil
	}
	// They would mean nothing to another target. A lone user that has only moved
	// may need one of them to log in.
	if !sameType || !slices.Equal(old.Accounts, next.Accounts) {
		s.Abandoned = nil
	}
	if sameType && old.Target == next.Target && containsAll(next.Accounts, old.Accounts) && next.Overlap == old.Overlap ||
		sameType && old.Overlap == strategy.InPlace {
		return nil // the new strategy takes on all that the old one made
	}
	d.remember(old)
	if sameType || s.Version == 0 {
		return nil
	}
	// The user has taken the current credential out of that target's care. Its
	// handle is kept in case they come back, but must not reach another target.
	s.MadeAt = ""
	current, err := d.credential(ctx, s.Version)
	if err != nil || next == nil || next.Target == "" {
		return err
	}
	return d.rename(ctx, by, strategy.Credential{Value: current.Value})
}

func callInProgress(field string) error {
	return notYet{fault.Conflict.Errorf("%s: a slow call to the present target is in progress; try again in a minute", field)}
}

// remember keeps a strategy for revoking what it made.
func (d *draft) remember(old *catalog.Strategy) {
	s, identity := d.s, old.Identity()
	s.Former = append(slices.DeleteFunc(s.Former, func(f *catalog.Strategy) bool { return f.Identity() == identity }), old)
	if s.MadeAt == "" && s.Version > 0 {
		s.MadeAt = identity
	}
	for _, owed := range s.Revocations {
		if owed.MadeAt == "" {
			owed.MadeAt = identity
		}
	}
}

// welcomeBack undoes remember, for a secret that returns to a former strategy.
func (d *draft) welcomeBack() {
	s, identity := d.s, d.s.Strategy.Identity()
	if s.MadeAt == identity {
		s.MadeAt = ""
	}
	for _, owed := range s.Revocations {
		if owed.MadeAt == identity {
			owed.MadeAt = ""
		}
	}
}

// rename gives the current version another handle.
func (d *draft) rename(ctx context.Context, by catalog.Actor, c strategy.Credential) error {
	s := d.s
	if d.engine.leased(s) {
		return callInProgress("options.handle")
	}
	for _, owed := range slices.Clone(s.Revocations) {
		handle, err := d.handleOf(ctx, owed)
		if err == nil && handle == c.Handle {
			err = d.spare(ctx, owed, by)
		}
		if err != nil {
			return err
		}
	}
	v, err := d.version(ctx, s.Version)
	if err != nil {
		return err
	}
	d.change.Put(v)
	v.Credential, err = d.engine.Catalog.SealCredential(ctx, s, s.Version, strategy.Candidate{Credential: c})
	return err
}

func containsAll(set, members []string) bool {
	return !slices.ContainsFunc(members, func(m string) bool { return !slices.Contains(set, m) })
}
