package consumers

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"keyturn/internal/catalog"
	"keyturn/internal/ops/request"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
	"keyturn/internal/wire"
)

// List lists the consumers of the secrets at and under a path, by path.
func (svc *Service) List(ctx context.Context, c *request.Call, q wire.ConsumersQuery) (wire.List[wire.Consumer], error) {
	prefix, err := c.AllowListing(ctx, "path", q.Path)
	if err != nil {
		return wire.List[wire.Consumer]{}, err
	}
	return request.Page(ctx, c, func(after string, limit int) ([]wire.Consumer, string, error) {
		return svc.Under(ctx, c.By.Tenant, prefix, c.Sees, after, limit)
	})
}

// Under returns a page of the consumers of the wanted secrets under a prefix. A cursor has the
// last secret that is done, and then the path and id of the last consumer of a later one.
func (svc *Service) Under(ctx context.Context, tenant string, prefix secret.Path, wanted func(secret.Path) bool, cursor string, limit int,
) (found []wire.Consumer, next string, err error) {
	done, last, _ := strings.Cut(cursor, " ")
	page, err := svc.catalog.Secrets(ctx, tenant, prefix, catalog.Listing[catalog.Secret]{
		After: done, Limit: 1000, Keep: func(s *catalog.Secret) (bool, error) { return wanted(s.Path), nil },
	})
	if err != nil {
		return nil, "", err
	}
	began, reports := time.Now(), map[secret.Path][]*catalog.Report{}
	for _, s := range page.Items {
		if time.Since(began) > rotation.Patience { // targets are slow to answer
			return found, done + " " + last, nil
		}
		if _, read := reports[s.Path.Dir()]; !read {
			if reports[s.Path.Dir()], err = svc.catalog.Reports(ctx, tenant, s.Path.Dir()); err != nil {
				return nil, "", err
			}
		}
		consumers, err := svc.of(ctx, s, reports[s.Path.Dir()])
		if err != nil {
			return nil, "", err
		}
		for _, consumer := range consumers {
			if place := string(s.Path) + " " + consumer.ID; place > last && len(found) == limit {
				return found, done + " " + last, nil
			} else if place > last {
				found, last = append(found, consumer), place
			}
		}
		done = string(s.Path)
	}
	return found, page.Next, nil
}

// of returns one secret's consumers, by id.
func (svc *Service) of(ctx context.Context, s *catalog.Secret, reports []*catalog.Report) (found []wire.Consumer, err error) {
	d := svc.engine.View(rotation.Plan{Secret: s})
	for _, r := range reports {
		if version, err := d.VersionHeld(ctx, r); err != nil {
			return nil, err
		} else if version > 0 {
			found = append(found, wire.Consumer{
				ID: r.ConsumerID, Name: r.Name, Actor: &r.Actor, Path: s.Path, Version: version, Stale: version != s.Version,
				SeenBy: wire.SeenByReport, SeenAt: r.SeenAt,
			})
		}
	}
	for _, c := range s.In(secret.Retiring) {
		a, err := svc.ask(ctx, d, c)
		if err != nil {
			return nil, err
		}
		for _, use := range a.uses {
			sum := sha256.Sum256([]byte(use.Name))
			found = append(found, wire.Consumer{
				ID: fmt.Sprintf("%s_%x", c.ID, sum[:4]), Name: use.Name, Path: s.Path, Version: c.LastVersion(), Stale: true,
				SeenBy: wire.SeenByTarget, SeenAt: cmp.Or(use.At, a.at).UTC(),
			})
		}
	}
	slices.SortFunc(found, func(a, b wire.Consumer) int { return cmp.Compare(a.ID, b.ID) })
	return slices.CompactFunc(found, func(a, b wire.Consumer) bool { return a.ID == b.ID }), nil
}

// answers keeps what targets have lately said, by credential id, so that many listings cost a target little.
type answers = lru.Cache[string, answer]

type answer struct {
	at   time.Time
	uses []strategy.Use
}

func newAnswers() *answers {
	cache, _ := lru.New[string, answer](256) // it fails only for a size below 1
	return cache
}

func (svc *Service) ask(ctx context.Context, d *rotation.Draft, c *secret.Credential) (a answer, err error) {
	if known, ok := svc.answers.Get(c.ID); ok && svc.engine.Now().Sub(known.at).Abs() < time.Second {
		return known, nil
	}
	if d.Policy == nil {
		if d.Policy, err = svc.engine.PolicyOrDefault(ctx, d.Secret.Tenant, d.Secret.PolicyID); err != nil {
			return a, err
		}
	}
	if a.uses, _, err = d.UsesAtTarget(ctx, c); err == nil && ctx.Err() == nil {
		a.at = svc.engine.Now()
		svc.answers.Add(c.ID, a)
	}
	return a, err
}
