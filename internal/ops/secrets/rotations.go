package secrets

import (
	"cmp"
	"context"

	"keyturn/internal/access"
	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/ops/request"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
	"keyturn/internal/wire"
)

func viewRotation(r *catalog.Rotation) wire.Rotation {
	return wire.Rotation{
		ID: r.ID, Path: r.Path, Status: r.Status, Trigger: string(r.Trigger), Actor: r.Actor.ID, ActorName: r.Actor.Label(), Strategy: r.Strategy, Attempts: r.Attempts,
		OldVersion: r.OldVersion, NewVersion: settings.OrNull(r.NewVersion), Error: settings.OrNull(r.Error), StartedAt: r.StartedAt, FinishedAt: request.TimeOrNull(r.FinishedAt),
	}
}

// answerRotation returns a view that marks the call unfinished if the rotation is.
func answerRotation(c *request.Call) func(*catalog.Rotation, error) (wire.Rotation, error) {
	return request.Viewed(func(r *catalog.Rotation) wire.Rotation {
		c.Unfinished = r.Status == catalog.StatusPending
		return viewRotation(r)
	})
}

// RotateSecret begins a rotation.
func (svc *Service) RotateSecret(ctx context.Context, c *request.Call, body wire.RotateRequest) (wire.Rotation, error) {
	req, err := requestIn(ctx, c, body)
	if err != nil {
		return wire.Rotation{}, err
	}
	return answerRotation(c)(svc.Rotate(ctx, c.By, req))
}

func requestIn(ctx context.Context, c *request.Call, body wire.RotateRequest) (Request, error) {
	path, err := c.AllowPath(ctx, "path", body.Path)
	if err == nil && !body.Value.IsZero() {
		err = c.AllowAlso(ctx, access.Write, path)
	} else if err == nil && body.Handle != "" {
		err = fault.Invalid.Errorf("handle: there is no value for it to name; send value too")
	}
	return Request{
		Path: path, Value: body.Value, Handle: body.Handle, Grace: body.GracePeriod, Force: body.Force, IdempotencyKey: c.IdempotencyKey, Rights: RightsOf(ctx, c),
	}, cmp.Or(err, request.CheckValue("value", body.Value), request.CheckText("handle", body.Handle, strategy.MaxHandleBytes))
}

// RollBackSecret makes the previous value current again.
func (svc *Service) RollBackSecret(ctx context.Context, c *request.Call, body wire.PathRequest) (wire.Rotation, error) {
	path, err := c.AllowPath(ctx, "path", body.Path)
	if err != nil {
		return wire.Rotation{}, err
	}
	return answerRotation(c)(svc.Rollback(ctx, c.By, path, c.IdempotencyKey))
}

// allowRotation returns the rotation that the call names, if the caller has the operation's right on its path.
func (svc *Service) allowRotation(ctx context.Context, c *request.Call) (*catalog.Rotation, error) {
	r, err := svc.catalog.Rotation(ctx, c.Who.Tenant, c.ID)
	if err != nil {
		return nil, err
	}
	return r, c.Need(ctx, access.Need{AnyOf: c.AnyOf, Path: r.Path, Unnamed: true})
}

// GetRotation returns one rotation.
func (svc *Service) GetRotation(ctx context.Context, c *request.Call, _ wire.None) (wire.Rotation, error) {
	return request.Viewed(viewRotation)(svc.allowRotation(ctx, c))
}

// RetryRotation tries a rotation or its revocation again.
func (svc *Service) RetryRotation(ctx context.Context, c *request.Call, _ wire.None) (wire.Rotation, error) {
	r, err := svc.allowRotation(ctx, c)
	if err != nil {
		return wire.Rotation{}, err
	}
	return answerRotation(c)(svc.Retry(ctx, c.By, r))
}

// CancelRotation gives up a rotation or its failed revocation.
func (svc *Service) CancelRotation(ctx context.Context, c *request.Call, _ wire.None) (wire.Rotation, error) {
	r, err := svc.allowRotation(ctx, c)
	if err != nil {
		return wire.Rotation{}, err
	}
	return answerRotation(c)(svc.Cancel(ctx, c.By, r))
}

// ListRotations lists rotations, newest first.
func (svc *Service) ListRotations(ctx context.Context, c *request.Call, q wire.RotationsQuery) (wire.List[wire.Rotation], error) {
	path, prefix, err := c.AllowPathOrPrefix(ctx, q.Path, q.Prefix)
	if err != nil {
		return wire.List[wire.Rotation]{}, err
	}
	return History(ctx, c, q.Status, func(ctx context.Context, l catalog.Listing[catalog.Rotation]) (catalog.Page[catalog.Rotation], error) {
		return svc.catalog.Rotations(ctx, c.By.Tenant, path, l.Only(func(r *catalog.Rotation) bool { return r.Path.Under(prefix) }))
	})
}

// History returns a page of the rotations that the caller may see. status may be "".
func History(ctx context.Context, c *request.Call, status string,
	list func(context.Context, catalog.Listing[catalog.Rotation]) (catalog.Page[catalog.Rotation], error),
) (wire.List[wire.Rotation], error) {
	keep := func(r *catalog.Rotation) (bool, error) {
		return c.Sees(r.Path) && (status == "" || r.Status == status), nil
	}
	return request.PageOf(ctx, c, list, keep, viewRotation)
}
