package rotation

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/secret/secretpolicy"
	"keyturn/internal/strategy"
)

// driver is a stored strategy made ready for one request.
type driver struct {
	impl strategy.Strategy
	// target is impl, or nil if the strategy has no target.
	target  strategy.Target
	traits  strategy.Traits
	request strategy.Request
	draft   *Draft
}

// instantiate returns a driver with no request, which can only read values. It
// returns one even with an error.
func (d *Draft) instantiate(ctx context.Context, st *catalog.Strategy) (*driver, error) {
	opened := &driver{traits: st.Traits, draft: d}
	config, err := d.engine.Catalog.OpenSettings(ctx, d.Secret.Binding("strategy", 0), &st.Settings)
	if err != nil {
		return opened, err
	}
	if opened.impl, err = d.engine.Strategies.Open(st.Type, config); err != nil {
		return opened, callError{fmt.Errorf("strategy.%w", err)}
	}
	opened.target, _ = opened.impl.(strategy.Target)
	opened.traits.SecretHandles = opened.impl.Traits().SecretHandles // which format 1 did not store
	return opened, nil
}

func (d *Draft) open(ctx context.Context, st *catalog.Strategy, callID string, by catalog.Actor) (*driver, error) {
	opened, err := d.instantiate(ctx, st)
	if err != nil {
		return nil, err
	}
	s, r := d.Secret, &opened.request
	*r = strategy.Request{
		ID: callID, Tenant: s.Tenant, Path: s.Path, Actor: by.ID, Generate: d.generate, Matched: s.Matched,
		Supplied: s.Pending != nil && s.Pending.Origin == catalog.Supplied, NeededUntil: d.neededUntil(d.now()),

		Read: func(ctx context.Context, path secret.Path) (secret.Value, error) { return d.readFor(ctx, st, path) },
		Known: func() []secret.Value {
			known, _ := d.knownValues(ctx) // Explain withholds the error if any is missing
			return known
		},
	}
	if r.Current.Value, err = d.OwnValue(ctx, s.Version); err != nil {
		return nil, err
	}
	r.Current.Handle = opened.identify(r.Current.Value)
	if live := s.Live(); r.Current.Handle == "" && live != nil && s.IssuerOf(live) == st {
		r.Current.Handle, err = d.Handle(ctx, live)
	}
	if live := s.Live(); live != nil {
		r.CurrentIsForeign = live.Issuer != "" && live.Issuer != st.Identity()
	}
	for _, c := range slices.Backward(s.In(secret.Staged, secret.Retiring)) {
		// They would mean nothing to other users. A lone user that has only moved may need one to log in.
		if issuer := s.IssuerOf(c); err == nil && c.SetAsideBy != "" && sameUsers(issuer, st) && len(r.Abandoned) < maxSetAside {
			var abandoned strategy.Candidate
			abandoned, err = d.stored(ctx, c)
			r.Abandoned = append(r.Abandoned, abandoned)
			// With no version yet, this may be what applications use, so the other user has the next turn.
			if s.Version == 0 && len(st.Accounts) == 2 && (c.NotOurs || len(s.Stores) > 0) {
				r.Current.Handle = cmp.Or(r.Current.Handle, opened.identify(abandoned.Value))
			}
		}
	}
	late, err2 := d.latePasswords(ctx)
	r.Abandoned = append(r.Abandoned, late...)
	return opened, errors.Join(err, err2)
}

// sameUsers reports whether two strategies differ at most in their address.
func sameUsers(a, b *catalog.Strategy) bool {
	return a != nil && b != nil && a.Type == b.Type && slices.Equal(a.Accounts, b.Accounts)
}

// Open returns the secret's strategy and a request for it, for a call that changes nothing.
func (d *Draft) Open(ctx context.Context, by catalog.Actor) (strategy.Strategy, strategy.Request, error) {
	opened, err := d.open(ctx, d.Strategy(), d.engine.NewCallID(), by)
	if err != nil {
		return nil, strategy.Request{}, err
	}
	return opened.impl, opened.request, nil
}

// identify returns the handle that a value tells, or "" if it is not one of this target's.
func (st *driver) identify(v secret.Value) string {
	if st.target != nil && !v.IsZero() {
		if handle, err := st.target.Identify(v); err == nil {
			return handle
		}
	}
	return ""
}

// secretParts returns what makes a value the credential that it is.
func (st *driver) secretParts(v secret.Value) []secret.Value {
	if parser, ok := st.impl.(strategy.Parser); ok {
		if part := parser.SecretIn(v); !part.IsZero() {
			return []secret.Value{part}
		}
	}
	return v.SecretParts()
}

// ask tries a value at the target, within the time that a request can wait. It
// changes nothing, so it needs no lease.
func (st *driver) ask(ctx context.Context, v secret.Value) error {
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	st.draft.askedTarget = true
	return st.try(ctx, v)
}

func (st *driver) try(ctx context.Context, v secret.Value) error {
	if v.Equal(st.request.Current.Value) {
		return st.target.Verify(ctx, st.request, st.request.Current)
	}
	return st.target.Verify(ctx, st.request, strategy.Credential{Value: v, Handle: st.identify(v)})
}

// generate makes a value by the secret's own secret policy, or its rotation
// policy's, or the strategy's fallback.
func (d *Draft) generate(ctx context.Context, fallback secretpolicy.Fields) (secret.Value, error) {
	e, how := d.engine, fallback
	if id := cmp.Or(d.Secret.SecretPolicyID, d.Policy.SecretPolicyID); id != "" {
		stored, err := e.Catalog.SecretPolicies(d.Secret.Tenant).Get(ctx, id)
		if err != nil {
			return secret.Value{}, err
		}
		if how, err = e.Catalog.Fields(ctx, stored); err != nil {
			return secret.Value{}, err
		}
	}
	return how.Generate(e.Random, e.Now())
}

// readFor gives a strategy another secret's current value, and records it as a read by this secret.
func (d *Draft) readFor(ctx context.Context, st *catalog.Strategy, path secret.Path) (secret.Value, error) {
	if !slices.Contains(st.Reads, path) {
		return secret.Value{}, fault.Denied.Errorf("the strategy was not set up to read %q", path)
	}
	return d.engine.Read(ctx, catalog.Actor{Tenant: d.Secret.Tenant, ID: catalog.SecretActor + string(d.Secret.Path)}, path)
}
