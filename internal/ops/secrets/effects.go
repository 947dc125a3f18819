package secrets

import (
	"context"
	"fmt"
	"slices"

	"keyturn/internal/ops/request"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/wire"
)

// EffectsOfPut is the dry run of [Service.PutSecret].
func (svc *Service) EffectsOfPut(ctx context.Context, c *request.Call, body wire.SecretEdit) (wire.Effects, error) {
	put, err := putOf(body, c.Path)
	if put.Rights = RightsOf(ctx, c); err == nil {
		err = put.authorize()
	}
	if err != nil {
		return wire.Effects{}, err
	}
	codes, err := svc.engine.DryRun(ctx, c.By, svc.forPut(c.By.Tenant, put), func(d *rotation.Draft) error {
		return (&putting{svc: svc, Draft: d, put: put, by: c.By}).apply(ctx)
	})
	return new(Tally).Add(put.Path, codes).Effects(), put.Rights.hideOwner(err)
}

// EffectsOfRotation is the dry run of [Service.RotateSecret].
func (svc *Service) EffectsOfRotation(ctx context.Context, c *request.Call, body wire.RotateRequest) (wire.Effects, error) {
	req, err := requestIn(ctx, c, body)
	if err != nil {
		return wire.Effects{}, err
	}
	codes, err := svc.engine.DryRun(ctx, c.By, svc.At(c.By.Tenant, req.Path), func(d *rotation.Draft) error {
		_, err := svc.begin(ctx, c.By, d, req)
		return err
	})
	return new(Tally).Add(req.Path, codes).Effects(), err
}

// maxPathsNamed bounds the paths of one effect.
const maxPathsNamed = 100

// Tally adds up the effects of a change on several secrets.
type Tally struct{ found []wire.Effect }

// Add counts one secret's effects.
func (t *Tally) Add(path secret.Path, codes []string) *Tally {
	if t.found == nil {
		t.found = []wire.Effect{
			{Code: secret.RotatesNow, Message: "%s is due to rotate at once"},
			{Code: secret.OverwritesPassword, Message: "%s has no value, so its first rotation overwrites a password that may be in use"},
			{Code: secret.ReplacesSuppliedValue, Message: "%s has a value that Keyturn did not generate, and a rotation replaces it with a random one; " +
				"if a vendor issued it, use the strategy vendor or manual"},
			{Code: secret.NoOverlap, Message: "when %s rotates, its old value stops working at once, with no grace period"},
			{Code: secret.EndsOlder, Message: "%s has an older credential that is in its grace period or that consumers still hold, and this rotation ends it"},
			{Code: secret.CannotRevoke, Message: "%s has a credential that Keyturn cannot revoke, so it goes on working after it is replaced"},
		}
	}
	for i := range t.found {
		if e := &t.found[i]; slices.Contains(codes, e.Code) {
			if e.Count++; e.Count <= maxPathsNamed {
				e.Paths = append(e.Paths, path)
			}
		}
	}
	return t
}

// Effects returns the answer to a dry run.
func (t *Tally) Effects() wire.Effects {
	effects := []wire.Effect{}
	for _, e := range t.found {
		subject := fmt.Sprintf("each of %d secrets", e.Count)
		if e.Count == 1 {
			subject = string(e.Paths[0])
		}
		if e.Code == secret.EndsOlder {
			e.Code = secret.NoOverlap
		}
		if e.Message = fmt.Sprintf(e.Message, subject); e.Count > 0 {
			effects = append(effects, e)
		}
	}
	return wire.Effects{Effects: effects}
}
