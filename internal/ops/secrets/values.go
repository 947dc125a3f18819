package secrets

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"strconv"

	"keyturn/internal/access"
	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/ops/request"
	"keyturn/internal/secret"
	"keyturn/internal/wire"
)

// GetSecret reads a value of the secret at the call's path.
func (svc *Service) GetSecret(ctx context.Context, c *request.Call, q wire.ReadQuery) (wire.Version, error) {
	asked := *cmp.Or(q.Version, new(""))
	which := Which{Pending: asked == "pending", Text: asked == "template", SetAsideBy: q.Rotation, Inputs: permitOf(c, c.Path)}
	if q.Version != nil && !which.Pending && !which.Text {
		number, err := strconv.ParseInt(*q.Version, 10, 32)
		if which.Version = int(number); err != nil || number < 1 || which.SetAsideBy != "" {
			return wire.Version{}, fault.Invalid.Errorf("version: must be pending, template, or a number from 1 with no rotation beside it")
		}
	}
	r, err := svc.Read(ctx, c.By, c.Path, which)
	return wire.Version{Path: c.Path, Version: r.Version, Data: r.Value.Reveal(), CreatedAt: r.CreatedAt, Stale: r.Stale, Uses: r.Uses}, err
}

// permitOf asks the gate about each path but the one on which the call was let in. A
// policy decision point may allow a prefix, and not all that is under it.
func permitOf(c *request.Call, allowed secret.Path) Permit {
	return func(ctx context.Context, path secret.Path) (catalog.Actor, error) {
		if path == allowed {
			return c.By, nil
		}
		return c.Gate.Authorize(ctx, c.Who, access.Need{AnyOf: c.AnyOf, Path: path})
	}
}

// OpenPrefix reads every value under a prefix.
func (svc *Service) OpenPrefix(ctx context.Context, c *request.Call, body wire.OpenRequest) (wire.Opened, error) {
	if body.Path == nil {
		return wire.Opened{}, fault.Invalid.Errorf(`path: is required; "" opens the whole tenant`)
	}
	prefix, err := secret.ParsePrefix(*body.Path)
	if err != nil {
		return wire.Opened{}, fmt.Errorf("path: %w", err)
	}
	if err := c.Allow(ctx, prefix); err != nil {
		return wire.Opened{}, err
	}
	values, err := svc.Open(ctx, c.By, prefix, permitOf(c, prefix))
	opened := wire.Opened{Values: map[string]wire.OpenedValue{}, Versions: map[secret.Path]int{}, Public: []string{}}
	for _, s := range values {
		opened.Values[s.Name] = wire.OpenedValue{Current: s.Current.Reveal(), Previous: s.Previous.Reveal(), Response: s.Response.Reveal(), Uses: s.Uses}
		if s.Version > 0 {
			opened.Versions[s.Path] = s.Version
		}
		if s.Uses != nil && opened.Uses == nil {
			opened.Uses = map[secret.Path]int{}
		}
		maps.Copy(opened.Uses, s.Uses)
		maps.Copy(opened.Versions, s.Uses)
		if s.Public {
			opened.Public = append(opened.Public, s.Name)
		}
	}
	return opened, err
}
