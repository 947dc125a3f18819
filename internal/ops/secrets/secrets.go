// Package secrets is what callers do to a secret: put, read, open, describe,
// rotate and delete it.
package secrets

import (
	"context"
	"errors"
	"sync"
	"time"

	"keyturn/internal/access"
	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/ops/request"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/store"
	"keyturn/internal/strategy"
)

// Service is safe for concurrent use.
type Service struct {
	engine     *rotation.Engine
	catalog    *catalog.Catalog
	stores     *store.Registry
	openSource strategy.OpenSource
}

// New returns the operations on secrets.
func New(engine *rotation.Engine, stores *store.Registry, openSource strategy.OpenSource) *Service {
	return &Service{engine, engine.Catalog, stores, openSource}
}

// At loads the secret at a path, unless it is deleted.
func (svc *Service) At(tenant string, path secret.Path) rotation.Load {
	return func(ctx context.Context) (*catalog.Secret, error) {
		s, err := svc.catalog.Secret(ctx, tenant, path)
		if fault.Is(err, fault.NotFound) {
			return nil, fault.ListSecrets.For("", err)
		}
		if err == nil && s.Deleted() {
			return nil, fault.Undelete.For(string(path), fault.NotFound.Errorf("the secret %q is deleted, and can be restored until %s",
				path, s.DeletedAt.Add(rotation.RecoverableFor).Format(time.RFC3339)))
		}
		return s, err
	}
}

func (svc *Service) evenIfDeleted(tenant string, path secret.Path) rotation.Load {
	return func(ctx context.Context) (*catalog.Secret, error) { return svc.catalog.Secret(ctx, tenant, path) }
}

// planAt returns the secret at a path beside its policy.
func (svc *Service) planAt(ctx context.Context, tenant string, path secret.Path) (rotation.Plan, error) {
	s, err := svc.At(tenant, path)(ctx)
	if err != nil {
		return rotation.Plan{}, err
	}
	policy, err := svc.engine.PolicyOrDefault(ctx, tenant, s.PolicyID)
	return rotation.Plan{Secret: s, Policy: policy}, err
}

// viewsOf returns a view of each secret, for reading its values. On DynamoDB each call is a round trip, so there
// the versions are read beside the policies. That is not done for many secrets, whose values could pass any limit.
func (svc *Service) viewsOf(ctx context.Context, tenant string, secrets []*catalog.Secret, withPrevious bool) (views []*rotation.Draft, err error) {
	var ahead sync.WaitGroup
	defer ahead.Wait()
	versions := make([][2]*catalog.Version, len(secrets))
	for i := 0; i < len(secrets) && len(secrets) <= parallelism && !svc.engine.Alone; i++ {
		s := secrets[i]
		inGrace := withPrevious && (s.GraceUntil.After(svc.engine.Now()) || s.HeldForConsumers)
		for back := 0; back < s.Version && (back == 0 || back == 1 && inGrace); back++ {
			ahead.Go(func() { versions[i][back], _ = svc.catalog.Version(ctx, s, s.Version-back) }) // the view tries again
		}
	}
	planOf := svc.planner(tenant)
	for _, s := range secrets {
		p, err := planOf(ctx, s)
		if err != nil {
			return nil, err
		}
		views = append(views, svc.engine.View(p))
	}
	ahead.Wait()
	for i, view := range views {
		view.Has(versions[i][:]...)
	}
	return views, nil
}

// planner makes plans for many secrets of a tenant, and reads each policy once.
func (svc *Service) planner(tenant string) func(context.Context, *catalog.Secret) (rotation.Plan, error) {
	policies := map[string]*catalog.Policy{}
	return func(ctx context.Context, s *catalog.Secret) (_ rotation.Plan, err error) {
		if policies[s.PolicyID] == nil {
			policies[s.PolicyID], err = svc.engine.PolicyOrDefault(ctx, tenant, s.PolicyID)
		}
		return rotation.Plan{Secret: s, Policy: policies[s.PolicyID]}, err
	}
}

// Rights are those that an operation may need beyond the one that let its caller
// in. The zero value has none, so forgetting them denies.
type Rights struct {
	Caller access.Caller
	// Ask puts a need to the gate, which records a refusal.
	Ask func(access.Need) error
}

// RightsOf returns those of a request's caller.
func RightsOf(ctx context.Context, c *request.Call) Rights {
	return Rights{c.Who.Caller, func(need access.Need) error { return c.Need(ctx, need) }}
}

// AllRights are for work that Keyturn does itself, or for an admin of the whole tenant.
func AllRights() Rights {
	return Rights{access.Caller{Operator: true}, func(access.Need) error { return nil }}
}

func (r Rights) need(need access.Need) error {
	if r.Ask == nil {
		return fault.Denied.Errorf("this needs the action %s, and the request carries no rights", need.AnyOf[0])
	}
	return r.Ask(need)
}

func adminOf(path secret.Path) access.Need {
	return access.Need{AnyOf: []access.Action{access.Admin}, Path: path}
}

// hideOwner takes another secret's path out of a refused claim, unless the caller may see that secret.
func (r Rights) hideOwner(err error) error {
	if taken, ok := errors.AsType[catalog.ClaimTaken](err); ok && !r.Caller.May(taken.Owner, access.Actions()...) {
		return fault.Conflict.Errorf("%w", catalog.ClaimTaken{Claim: taken.Claim})
	}
	return err
}
