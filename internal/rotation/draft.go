package rotation

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/store"
	"keyturn/internal/strategy"
	"keyturn/internal/table"
)

// maxUnsaved is the number of writes at which a run saves before its next task,
// which leaves that task room within one commit.
const maxUnsaved = 20

// draft is a secret being changed, with the writes that must commit beside it.
type draft struct {
	plan
	engine   *Engine
	change   *catalog.Change
	versions map[int]*catalog.Version
	// aside is a candidate that this draft has abandoned.
	aside  *catalog.Version
	purged bool
}

// draftOf reads the policy after the secret. An edit of the policy writes to
// each of its secrets afterwards, so a draft with a stale policy cannot have
// the last word.
func (e *Engine) draftOf(ctx context.Context, s *catalog.Secret) (*draft, error) {
	policy, err := e.termsOf(ctx, s.Tenant, s.PolicyID)
	if err != nil {
		return nil, err
	}
	return e.draftFor(plan{s, policy}), nil
}

func (e *Engine) draftFor(p plan) *draft {
	return &draft{plan: p, engine: e, change: e.Catalog.Change(), versions: map[int]*catalog.Version{}}
}

func (e *Engine) draftByRef(ctx context.Context, tenant string, ref catalog.Ref) (*draft, error) {
	s, err := e.Catalog.SecretByRef(ctx, tenant, ref)
	if err != nil {
		return nil, err
	}
	return e.draftOf(ctx, s)
}

// draftAt returns the secret at a path, unless it is deleted.
func (e *Engine) draftAt(ctx context.Context, tenant string, path secret.Path) (*draft, error) {
	s, err := e.Catalog.Secret(ctx, tenant, path)
	if err != nil {
		return nil, err
	}
	if s.Deleted() {
		return nil, fault.NotFound.Errorf("the secret %q is deleted; POST /v1/restore brings it back until %s",
			path, s.DeletedAt.Add(recoverableFor).Format(time.RFC3339))
	}
	return e.draftOf(ctx, s)
}

// notYet is the refusal of an edit that work in progress stands in the way of.
type notYet struct{ error }

func (n notYet) Unwrap() error { return n.error }

// edit applies a caller's change to a draft and saves it, starting again if
// someone else gets in first, or the change says [notYet]. It takes no lease: a
// run that holds one finds the edit at its next save.
func (e *Engine) edit(ctx context.Context, load func() (*draft, error), change func(*draft) error) (d *draft, err error) {
	try := func() (err error) {
		if d, err = load(); err != nil {
			return err
		}
		if err := change(d); err != nil {
			return err
		}
		return d.save(ctx)
	}
	for began := time.Now(); ; {
		err = catalog.Retry(ctx, try)
		if !errors.As(err, new(notYet)) || time.Since(began) > 2*patience || !sleep(ctx, 20*time.Millisecond) {
			return d, err
		}
	}
}

// editAt edits the secret at a path, and queues any work that this makes due.
func (e *Engine) editAt(ctx context.Context, tenant string, path secret.Path, change func(*draft) error) (*draft, error) {
	d, err := e.edit(ctx, func() (*draft, error) { return e.draftAt(ctx, tenant, path) }, change)
	if err == nil {
		d.hint(ctx)
	}
	return d, err
}

func (d *draft) hint(ctx context.Context) {
	d.engine.hint(ctx, table.Timer{Key: d.s.Key(), Due: d.s.WakeAt, Lane: d.s.Lane})
}

// save commits the draft. It goes on when the caller has gone, as what it
// records has already happened.
func (d *draft) save(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), saveTimeout)
	defer cancel()
	d.settle()
	put := d.change.PutSecret
	if d.purged {
		put = d.change.DeleteSecret
	}
	if err := put(ctx, d.s); err != nil {
		return err
	}
	return d.change.Commit(ctx)
}

// settle works out the fields of the secret that follow from the others.
func (d *draft) settle() {
	s, now := d.s, d.engine.now()
	s.PolicyID, s.PolicyEdition = d.policy.ID, d.policy.Edition
	s.NextAt, s.WakeAt = d.nextRotation(now), d.wakeAt(now)
	s.Former = slices.DeleteFunc(s.Former, func(former *catalog.Strategy) bool {
		return !d.owes(former) && (s.Buried || d.maker(s.MadeAt) != former)
	})
	s.Claims = d.claims()
	s.Lane = ""
	if target := d.strategy().Target; target != "" || len(s.Via) > 0 {
		s.Lane = strings.Join(append([]string{s.Tenant, target}, s.Via...), " ")
	}
}

// owes reports whether a revocation is owed through this strategy.
func (d *draft) owes(through *catalog.Strategy) bool {
	return slices.ContainsFunc(d.s.Revocations, func(owed *catalog.Revocation) bool { return d.maker(owed.MadeAt) == through })
}

// claims lists the places that the secret may yet write to.
func (d *draft) claims() (claims []catalog.Claim) {
	s := d.s
	active := !s.Buried || s.Pending != nil
	if active {
		for _, text := range s.Stores {
			if uri, err := store.ParseURI(text); err == nil { // checked when it was set
				claims = append(claims, claimOn(uri))
			}
		}
	}
	for _, st := range append([]*catalog.Strategy{s.Strategy}, s.Former...) {
		if st != nil && (active || d.owes(st)) {
			for _, target := range append([]string{st.Target}, st.Aliases...) {
				for _, account := range st.Accounts {
					claims = append(claims, catalog.Claim{Resource: fmt.Sprintf("the user %q of %s", account, target)})
				}
			}
		}
	}
	return claims
}

func claimOn(uri store.URI) catalog.Claim {
	return catalog.Claim{Resource: uri.Resource(), Field: uri.Field}
}

// record adds an event about the secret to the draft.
func (d *draft) record(kind catalog.EventType, by catalog.Actor, detail catalog.Detail) {
	by.Tenant = d.s.Tenant
	d.change.Record(d.event(kind, by, detail))
}

func (p plan) event(kind catalog.EventType, by catalog.Actor, detail catalog.Detail) catalog.Event {
	return catalog.Event{Type: kind, Actor: by, Path: p.s.Path, Strategy: p.strategy().Type, PolicyID: p.policy.ID, Detail: detail}
}

func scheduler() catalog.Actor { return catalog.Actor{ID: catalog.Scheduler} }

// version returns the draft's one copy of a version.
func (d *draft) version(ctx context.Context, number int) (*catalog.Version, error) {
	if v, ok := d.versions[number]; ok {
		return v, nil
	}
	v, err := d.engine.Catalog.Version(ctx, d.s, number)
	if err == nil {
		d.versions[number] = v
	}
	return v, err
}

// credential returns a version's credential, which is zero for version 0 and
// for one that has been erased.
func (d *draft) credential(ctx context.Context, number int) (strategy.Credential, error) {
	if number == 0 {
		return strategy.Credential{}, nil
	}
	v, err := d.version(ctx, number)
	if err != nil || v.Credential == nil {
		return strategy.Credential{}, err
	}
	c, err := d.engine.Catalog.UnsealCredential(ctx, d.s, number, v.Credential)
	return c.Credential, err
}

// staged returns the pending rotation's candidate, which is zero until it is staged.
func (d *draft) staged(ctx context.Context) (strategy.Candidate, error) {
	if d.s.Pending == nil || d.s.Pending.Candidate == nil {
		return strategy.Candidate{}, nil
	}
	return d.engine.Catalog.UnsealCredential(ctx, d.s, d.s.Version+1, d.s.Pending.Candidate)
}

func (d *draft) setCandidate(ctx context.Context, c strategy.Candidate) (err error) {
	d.s.Pending.Candidate, err = d.engine.Catalog.SealCredential(ctx, d.s, d.s.Version+1, c)
	return err
}
