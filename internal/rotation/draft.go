package rotation

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/secret"
	"keyturn/internal/store"
	"keyturn/internal/strategy"
	"keyturn/internal/table"
)

// Draft is a secret being changed, with the writes that must commit beside it.
type Draft struct {
	Plan
	Change *catalog.Change

	engine    *Engine
	versions  map[int]*catalog.Version
	setAside  map[string]*catalog.Version
	digestKey []byte
	erased    bool
	// askedTarget means that a request has called a target, to try a value or a handle.
	askedTarget bool
}

// Load reads the secret that an edit is to change.
type Load func(context.Context) (*catalog.Secret, error)

// ByRef loads one secret, even if it has been deleted.
func (e *Engine) ByRef(tenant string, ref catalog.Ref) Load {
	return func(ctx context.Context) (*catalog.Secret, error) { return e.Catalog.SecretByRef(ctx, tenant, ref) }
}

// View returns a draft for reading values and recording events. It must not be saved.
func (e *Engine) View(p Plan) *Draft {
	return &Draft{Plan: p, engine: e, Change: e.Catalog.Change(), versions: map[int]*catalog.Version{}, setAside: map[string]*catalog.Version{}}
}

// Draft reads the policy after the secret. An edit of the policy writes to each of
// its secrets afterwards, so a draft with a stale policy cannot be the last to save.
func (e *Engine) Draft(ctx context.Context, load Load) (*Draft, error) {
	s, err := load(ctx)
	if err != nil {
		return nil, err
	}
	policy, err := e.PolicyOrDefault(ctx, s.Tenant, s.PolicyID)
	if err != nil {
		return nil, err
	}
	d := e.View(Plan{s, policy})
	return d, d.addDigests(ctx)
}

// NotYet marks the refusal of an edit that must wait for work in progress.
type NotYet struct{ Err error }

func (n NotYet) Error() string { return n.Err.Error() }
func (n NotYet) Unwrap() error { return n.Err }

// Edit applies a caller's change to a draft and saves it. It starts again if someone
// else gets in first, and for a while if the change says [NotYet]. It takes no
// lease: a run that holds one finds the edit at its next save.
func (e *Engine) Edit(ctx context.Context, load Load, change func(*Draft) error) (d *Draft, err error) {
	try := func() (err error) {
		if d, err = e.draftToEdit(ctx, load); err != nil {
			return err
		}
		if err := change(d); err != nil {
			return err
		}
		return d.save(ctx)
	}
	// The edit may be waiting for a check that a request can make itself.
	checkRestored := func() (err error) {
		if d != nil && d.Secret.Restored != nil {
			if d, err = e.Draft(ctx, load); err == nil {
				_, err = e.Await(ctx, d)
			}
		}
		return err
	}
	err = untilReady(ctx, try, checkRestored)
	return d, err
}

func (e *Engine) draftToEdit(ctx context.Context, load Load) (*Draft, error) {
	d, err := e.Draft(ctx, load)
	if err == nil && d.leaseHolderDied() { // the change may drop the candidate that it was sending
		err = d.watchForLateWrites(ctx)
	}
	return d, err
}

// untilReady repeats try for a while if it says [NotYet], and calls between before each repeat.
func untilReady(ctx context.Context, try, between func() error) error {
	for began := time.Now(); ; {
		err := catalog.Retry(ctx, try)
		if !errors.As(err, new(NotYet)) || time.Since(began) > 2*Patience || !sleep(ctx, 20*time.Millisecond) {
			return err
		}
		if err := between(); err != nil {
			return err
		}
	}
}

// EditAndQueue is Edit, and leaves the work that it makes due to a worker.
func (e *Engine) EditAndQueue(ctx context.Context, load Load, change func(*Draft) error) (*Draft, error) {
	d, err := e.Edit(ctx, load, change)
	if err == nil {
		d.queue(ctx)
	}
	return d, err
}

func (d *Draft) queue(ctx context.Context) {
	d.engine.Hint(ctx, table.Timer{Key: d.Secret.Key(), Due: d.Secret.WakeAt, Lane: d.Secret.Lane})
}

// save commits the draft. It goes on when the caller has gone, as what it
// records has already happened.
func (d *Draft) save(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), SaveTimeout)
	defer cancel()
	if err := d.complete(ctx); err != nil {
		return err
	}
	return d.Change.Commit(ctx)
}

// complete adds the secret to the draft's change, and refuses one that claims another secret's place.
func (d *Draft) complete(ctx context.Context) error {
	if err := d.archiveEnded(ctx); err != nil {
		return err
	}
	if err := d.addSharedNames(ctx); err != nil {
		return err
	}
	d.derive()
	put := d.Change.PutSecret
	if d.erased {
		put = d.Change.DeleteSecret
	}
	return put(ctx, d.Secret)
}

// derive works out the fields of the secret that follow from the others.
func (d *Draft) derive() {
	s, now := d.Secret, d.engine.Now()
	s.PolicyID, s.PolicyEdition, s.NextAt = d.Policy.ID, d.Policy.Edition, d.NextRotation(now)
	s.WakeAt, s.Lane = d.timer(now)
	s.Former = slices.DeleteFunc(s.Former, func(former *catalog.Strategy) bool { return !d.mayRevokeThrough(former) })
	s.Claims, s.Blocked, s.StoreBehind = d.Claims(), d.Blocked(), s.CatchUp != nil && s.CatchUp.Failures > 0
	s.HeldForConsumers = len(d.HeldBy()) > 0
	s.Unrevoked = slices.DeleteFunc(s.Unrevoked, func(u catalog.Unrevoked) bool { return s.Credential(u.CredentialID) != nil }) // a caller brought it back
}

// mayRevokeThrough reports whether a strategy issued a credential that is, or will be, owed a revocation.
func (d *Draft) mayRevokeThrough(st *catalog.Strategy) bool {
	rotates := st.Type == d.Strategy().Type && (!d.Secret.Purged || d.Secret.Pending != nil)
	return slices.ContainsFunc(d.Secret.Credentials, func(c *secret.Credential) bool {
		return d.Secret.IssuerOf(c) == st && (c.State == secret.Retiring || rotates && !c.Ended())
	})
}

// Claims lists the places that the secret may yet write to, and the keys that it may share with another.
func (d *Draft) Claims() (claims []catalog.Claim) {
	s := d.Secret
	active := !s.Purged || s.Pending != nil
	for _, text := range s.Stores {
		if uri, err := store.ParseURI(text); err == nil && active { // checked when it was set
			claims = append(claims, ClaimOn(uri))
		}
	}
	for _, st := range append([]*catalog.Strategy{s.Strategy}, s.Former...) {
		if st != nil && (active && st == s.Strategy || d.mayRevokeThrough(st)) {
			for _, target := range append([]string{st.Target}, st.Aliases...) {
				for _, account := range st.Accounts {
					claims = append(claims, catalog.Claim{Resource: fmt.Sprintf("the user %q of %s", account, target)})
				}
			}
		}
	}
	for _, c := range s.Credentials {
		if c.Named && !c.Unconfirmed && c.SharedName != "" && !c.Ended() {
			claims = append(claims, claimOnKey(c, s.ID))
		}
	}
	return claims
}

// ClaimOn returns the claim on a place in a store.
func ClaimOn(uri store.URI) catalog.Claim {
	return catalog.Claim{Resource: uri.Resource(), Field: uri.Field}
}

// Record adds an event about the secret to the draft.
func (d *Draft) Record(kind catalog.EventType, by catalog.Actor, detail catalog.Detail) {
	d.Change.Record(d.Event(kind, by, detail))
}

// Event returns an event about the secret.
func (p Plan) Event(kind catalog.EventType, by catalog.Actor, detail catalog.Detail) catalog.Event {
	by.Tenant = p.Secret.Tenant
	return catalog.Event{Type: kind, Actor: by, Path: p.Secret.Path, Strategy: p.strategyName(), PolicyID: p.Policy.ID, Detail: detail}
}

func (p Plan) strategyName() string {
	if p.Secret.Template != nil {
		return "template"
	}
	return p.Strategy().Type
}

// Version returns the draft's one copy of a version.
func (d *Draft) Version(ctx context.Context, number int) (*catalog.Version, error) {
	return cached(d.versions, number, func() (*catalog.Version, error) { return d.engine.Catalog.Version(ctx, d.Secret, number) })
}

// Has gives the draft versions that have been read already. It skips a nil one.
func (d *Draft) Has(versions ...*catalog.Version) {
	for _, v := range versions {
		if v != nil {
			d.versions[v.Number] = v
		}
	}
}

// SetAside returns the draft's one copy of the candidate that a rotation gave up.
func (d *Draft) SetAside(ctx context.Context, rotationID string) (*catalog.Version, error) {
	return cached(d.setAside, rotationID, func() (*catalog.Version, error) { return d.engine.Catalog.SetAside(ctx, d.Secret, rotationID) })
}

func cached[K comparable](cache map[K]*catalog.Version, key K, read func() (*catalog.Version, error)) (*catalog.Version, error) {
	if cache[key] == nil {
		v, err := read()
		if err != nil {
			return nil, err
		}
		cache[key] = v
	}
	return cache[key], nil
}

// Unseal returns what a version holds, which is zero once it has been erased.
func (d *Draft) Unseal(ctx context.Context, v *catalog.Version) (strategy.Candidate, error) {
	if v.Value == nil {
		return strategy.Candidate{}, nil
	}
	return d.engine.Catalog.UnsealCredential(ctx, d.Secret, v.Number, v.Value)
}

// Value returns a version's value, which is zero for version 0 and for one that has been erased.
func (d *Draft) Value(ctx context.Context, number int) (secret.Value, error) {
	if number < 1 {
		return secret.Value{}, nil
	}
	v, err := d.Version(ctx, number)
	if err != nil {
		return secret.Value{}, err
	}
	c, err := d.Unseal(ctx, v)
	return c.Value, err
}

// Current returns the value that readers get, which is zero before the first.
func (d *Draft) Current(ctx context.Context) (secret.Value, error) {
	return d.Value(ctx, d.Secret.Version)
}

// Candidate returns the pending rotation's candidate, which is zero until it is staged.
func (d *Draft) Candidate(ctx context.Context) (strategy.Candidate, error) {
	if d.Secret.Pending == nil {
		return strategy.Candidate{}, nil
	}
	return d.Unseal(ctx, &catalog.Version{Number: d.Secret.Version + 1, Value: d.Secret.Pending.Candidate})
}
