package secrets

import (
	"context"
	"strings"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/ops/request"
	"keyturn/internal/rotation"
	"keyturn/internal/wire"
)

// ListCredentials lists what the secret at the call's path has, or had, at its targets.
func (svc *Service) ListCredentials(ctx context.Context, c *request.Call, _ wire.None) (wire.List[wire.Credential], error) {
	return request.Page(ctx, c, func(after string, limit int) ([]wire.Credential, string, error) {
		return svc.Credentials(ctx, c.By.Tenant, c.Path, after, limit)
	})
}

// GetStatus describes the secret at the call's path.
func (svc *Service) GetStatus(ctx context.Context, c *request.Call, _ wire.None) (wire.Description, error) {
	return request.Viewed(Description.View)(svc.Describe(ctx, c.By.Tenant, c.Path))
}

// ListSecrets describes the secrets under a prefix.
func (svc *Service) ListSecrets(ctx context.Context, c *request.Call, q wire.SecretsQuery) (wire.List[wire.Description], error) {
	prefix, err := c.AllowListing(ctx, "prefix", q.Prefix)
	if err != nil {
		return wire.List[wire.Description]{}, err
	}
	search := strings.ToLower(q.Search)
	keep := func(d Description) bool {
		return wants(c, q.PolicyID, d) && (q.Status == "" || d.Status == q.Status) && strings.Contains(strings.ToLower(string(d.Secret.Path)), search) &&
			(!q.Attention || len(d.Attention()) > 0) && (!q.Deleted || d.Secret.DeletedAt.Add(rotation.RecoverableFor).After(d.At))
	}
	return request.Page(ctx, c, func(after string, limit int) ([]wire.Description, string, error) {
		found, next, err := svc.List(ctx, c.By.Tenant, prefix, Search{After: after, Limit: limit, Deleted: q.Deleted, Keep: keep})
		return request.Mapped(found, Description.View), next, err
	})
}

// ListDue describes the secrets that fall due, soonest first.
func (svc *Service) ListDue(ctx context.Context, c *request.Call, q wire.DueQuery) (wire.List[wire.Description], error) {
	prefix, err := c.AllowListing(ctx, "prefix", q.Prefix)
	if err != nil {
		return wire.List[wire.Description]{}, err
	}
	if inRange := q.WithinHours >= 0 && q.WithinHours <= 1e6; !inRange {
		return wire.List[wire.Description]{}, fault.Invalid.Errorf("within_hours: must be a number from 0 to 1000000")
	}
	now := svc.catalog.Now()
	until := now.Add(time.Duration(q.WithinHours * float64(time.Hour)))
	keep := func(d Description) bool {
		return wants(c, q.PolicyID, d) && d.Secret.Path.Under(prefix) && (q.IncludeOverdue || d.NextAt.After(now))
	}
	return request.Page(ctx, c, func(after string, limit int) ([]wire.Description, string, error) {
		found, next, err := svc.Due(ctx, c.By.Tenant, until, Search{After: after, Limit: limit, Keep: keep})
		return request.Mapped(found, Description.View), next, err
	})
}

// ListVersions lists the versions of the secret at the call's path, newest first.
func (svc *Service) ListVersions(ctx context.Context, c *request.Call, _ wire.None) (wire.List[wire.Span], error) {
	d, err := svc.Describe(ctx, c.By.Tenant, c.Path)
	if err != nil {
		return wire.List[wire.Span]{}, err
	}
	return request.PageOf(ctx, c, func(ctx context.Context, l catalog.Listing[catalog.Version]) (catalog.Page[catalog.Version], error) {
		if d.Secret.Template != nil {
			return catalog.Page[catalog.Version]{Items: []*catalog.Version{{Number: d.Version, CreatedAt: d.Secret.CreatedAt}}}, nil
		}
		return svc.catalog.Versions(ctx, d.Secret, d.Secret.Version, l)
	}, nil, d.SpanOf)
}

func wants(c *request.Call, policyID string, d Description) bool {
	return c.Sees(d.Secret.Path) && (policyID == "" || d.Policy.ID == policyID)
}
