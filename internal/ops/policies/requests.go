package policies

import (
	"cmp"
	"context"
	"strings"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/ops/request"
	"keyturn/internal/ops/secrets"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
	"keyturn/internal/wire"
)

func (svc *Service) view(ctx context.Context, p *catalog.Policy) (_ wire.Policy, err error) {
	view := wire.Policy{
		ID: p.ID, Name: p.Name, Description: p.Description,
		Interval: settings.OrNull(p.Interval), IntervalSeconds: settings.OrNull(p.Interval.Std().Seconds()),
		Cron: settings.OrNull(p.Cron), Timezone: settings.OrNull(p.Timezone), Window: settings.OrNull(p.Window),
		GracePeriod: secret.Duration(rotation.Grace(p, svc.catalog.Now())), GraceIsDefault: p.Grace == nil, AfterGrace: "deny",
		WarnBefore: append([]secret.Duration{}, p.WarnBefore...), AutoGenerate: p.AutoGenerate,
		SecretPolicyID: settings.OrNull(p.SecretPolicyID), WebhookIDs: append([]string{}, p.WebhookIDs...),
		WaitForConsumers: p.WaitForConsumers, MaxAttempts: p.MaxAttempts, RetryBackoff: p.RetryBackoff, IsActive: !p.Disabled, CreatedAt: p.CreatedAt,
	}
	if p.FlagStale {
		view.AfterGrace = "flag"
	}
	view.SecretsCount, err = svc.catalog.CountMembers(ctx, p.Tenant, p.ID)
	return view, err
}

func applyPolicyEdit(body wire.PolicyEdit, p *catalog.Policy) error {
	// Naming one kind of schedule replaces the other.
	if body.Interval.Value != 0 {
		p.Schedule = secret.Schedule{}
	} else if body.Cron.Value != "" {
		p.Interval = 0
	}
	body.Name.Assign(&p.Name, "")
	body.Description.Assign(&p.Description, "")
	body.Interval.Assign(&p.Interval, 0)
	body.Cron.Assign(&p.Cron, "")
	body.Timezone.Assign(&p.Timezone, "")
	body.Window.Assign(&p.Window, 0)
	body.WaitForConsumers.Assign(&p.WaitForConsumers, 0)
	body.WarnBefore.Assign((*wire.Durations)(&p.WarnBefore), nil)
	body.AutoGenerate.Assign(&p.AutoGenerate, false)
	body.SecretPolicyID.Assign(&p.SecretPolicyID, "")
	body.WebhookIDs.Assign(&p.WebhookIDs, nil)
	body.MaxAttempts.Assign(&p.MaxAttempts, rotation.DefaultMaxAttempts)
	body.RetryBackoff.Assign(&p.RetryBackoff, rotation.DefaultRetryBackoff)
	if grace := body.GracePeriod; grace.Null {
		p.Grace = nil
	} else if grace.Set {
		p.Grace = &grace.Value
	}
	if active := body.IsActive; active.Set {
		p.Disabled = !active.Null && !active.Value
	}
	if after := body.AfterGrace; after.Set {
		if p.FlagStale = after.Value == "flag"; !p.FlagStale && !after.Null && after.Value != "deny" {
			return fault.Invalid.Errorf("after_grace: must be deny or flag")
		}
	}
	return cmp.Or(request.CheckName(p.Name), request.CheckText("description", strings.NewReplacer("\n", " ", "\r", " ", "\t", " ").Replace(p.Description), 2000))
}

// EditPolicy edits a rotation policy, or creates one if the call names none.
func (svc *Service) EditPolicy(ctx context.Context, c *request.Call, body wire.PolicyEdit) (wire.Policy, error) {
	p, err := svc.SavePolicy(ctx, c.By, c.ID, func(p *catalog.Policy) error { return applyPolicyEdit(body, p) })
	if err != nil {
		return wire.Policy{}, err
	}
	return svc.view(ctx, p)
}

// SetActive returns the operation that enables or disables a rotation policy.
func (svc *Service) SetActive(active bool) func(context.Context, *request.Call, wire.None) (wire.Policy, error) {
	return func(ctx context.Context, c *request.Call, _ wire.None) (wire.Policy, error) {
		return svc.EditPolicy(ctx, c, wire.PolicyEdit{IsActive: wire.Optional[bool]{Set: true, Value: active}})
	}
}

func (svc *Service) policy(ctx context.Context, c *request.Call) (*catalog.Policy, error) {
	return svc.catalog.Policies(c.By.Tenant).Get(ctx, c.ID)
}

// GetPolicy returns one rotation policy.
func (svc *Service) GetPolicy(ctx context.Context, c *request.Call, _ wire.None) (wire.Policy, error) {
	p, err := svc.policy(ctx, c)
	if err != nil {
		return wire.Policy{}, err
	}
	return svc.view(ctx, p)
}

// ListPolicies lists the rotation policies.
func (svc *Service) ListPolicies(ctx context.Context, c *request.Call, _ wire.None) (wire.List[wire.Policy], error) {
	return request.PageViewed(ctx, c, svc.catalog.Policies(c.By.Tenant).List, nil, func(p *catalog.Policy) (wire.Policy, error) { return svc.view(ctx, p) })
}

// RemovePolicy deletes a rotation policy, and detaches its secrets.
func (svc *Service) RemovePolicy(ctx context.Context, c *request.Call, _ wire.None) (wire.None, error) {
	return wire.None{}, svc.DeletePolicy(ctx, c.By, c.ID)
}

// AttachSecret gives a secret the policy.
func (svc *Service) AttachSecret(ctx context.Context, c *request.Call, body wire.AttachRequest) (wire.Description, error) {
	path, err := c.AllowPath(ctx, "secret_path", body.SecretPath)
	if err != nil {
		return wire.Description{}, err
	}
	p, err := svc.policy(ctx, c)
	if err != nil {
		return wire.Description{}, err
	}
	saved, err := svc.secrets.Save(ctx, c, secrets.Put{Path: path, PolicyID: &p.ID, MustExist: true})
	return saved.Description, err
}

// DetachSecret takes the secret at the call's path out of the policy.
func (svc *Service) DetachSecret(ctx context.Context, c *request.Call, _ wire.None) (wire.None, error) {
	return wire.None{}, svc.secrets.Detach(ctx, c.By, c.ID, c.Path)
}

// PolicyHistory lists a policy's rotations, newest first.
func (svc *Service) PolicyHistory(ctx context.Context, c *request.Call, q wire.StatusQuery) (wire.List[wire.Rotation], error) {
	p, err := svc.policy(ctx, c)
	if err != nil {
		return wire.List[wire.Rotation]{}, err
	}
	return secrets.History(ctx, c, q.Status, func(ctx context.Context, l catalog.Listing[catalog.Rotation]) (catalog.Page[catalog.Rotation], error) {
		return svc.catalog.PolicyRotations(ctx, p.Tenant, p.ID, l)
	})
}

// PreviewSchedule checks a schedule, and gives its next three times.
func (svc *Service) PreviewSchedule(ctx context.Context, c *request.Call, body wire.PreviewRequest) (preview wire.Preview, err error) {
	schedule := secret.Schedule{Interval: body.Interval, Cron: body.Cron, Timezone: body.Timezone}
	if err = c.AllowAnywhere(ctx); err == nil {
		err = schedule.Validate(svc.MinInterval)
	}
	for last := svc.catalog.Now(); err == nil && len(preview.Times) < 3; {
		last = schedule.Next(last, last).UTC()
		preview.Times = append(preview.Times, last)
	}
	return preview, err
}
