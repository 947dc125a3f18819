// Package policies is what callers do to rotation policies and secret policies,
// and the jobs that carry a change to all of a policy's secrets.
package policies

import (
	"cmp"
	"context"
	"reflect"
	"slices"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/ops/secrets"
	"keyturn/internal/rotation"
)

// Service is safe for concurrent use.
type Service struct {
	// MinInterval is the shortest schedule that the deployment can keep.
	MinInterval time.Duration

	engine  *rotation.Engine
	catalog *catalog.Catalog
	secrets *secrets.Service
}

// New returns the operations on policies.
func New(engine *rotation.Engine, secrets *secrets.Service, minInterval time.Duration) *Service {
	return &Service{minInterval, engine, engine.Catalog, secrets}
}

// SavePolicy applies an edit to a rotation policy, or to a new one if id is "".
// The edit counts at once; a job then moves the timers of the policy's secrets.
func (svc *Service) SavePolicy(ctx context.Context, by catalog.Actor, id string, edit func(*catalog.Policy) error) (*catalog.Policy, error) {
	return svc.savePolicy(ctx, by, id, edit, svc.catalog.Policies(by.Tenant).Save)
}

// PutWithPolicy puts a secret together with a policy of its own, whose id the
// caller chooses. If either is refused, both are left as they were.
func (svc *Service) PutWithPolicy(ctx context.Context, by catalog.Actor, put secrets.Put, id string, edit func(*catalog.Policy) error) (secrets.PutResult, error) {
	policies := svc.catalog.Policies(by.Tenant)
	trial, err := svc.engine.PolicyOrDefault(ctx, by.Tenant, id)
	if err != nil {
		return secrets.PutResult{}, err
	}
	isNew := trial.ID == ""
	if trial.Tenant, trial.ID = by.Tenant, id; isNew {
		_, err = svc.savePolicy(ctx, by, id, edit, policies.SaveAs)
	} else if err = edit(trial); err == nil {
		err = svc.checkPolicy(ctx, svc.catalog.Change(), trial)
	}
	if err != nil {
		return secrets.PutResult{}, err
	}
	put.PolicyID = &id
	result, err := svc.secrets.Put(ctx, by, put)
	switch {
	case err == nil:
		_, err = svc.SavePolicy(ctx, by, id, edit)
	case isNew && !fault.Is(err, fault.Unknown):
		err = cmp.Or(svc.DeletePolicy(ctx, by, id), err)
	}
	return result, err
}

type policySaver func(context.Context, catalog.Actor, string, func(*catalog.Change, *catalog.Policy) error) (*catalog.Policy, error)

func (svc *Service) savePolicy(ctx context.Context, by catalog.Actor, id string, edit func(*catalog.Policy) error, save policySaver) (*catalog.Policy, error) {
	policy, job, err := svc.editPolicy(ctx, by, id, edit, save)
	if err != nil {
		return nil, err
	}
	if job != nil {
		svc.startJob(ctx, job)
	}
	return policy, nil
}

// editPolicy also returns the job that is to move the secrets' timers, or nil if none moves.
func (svc *Service) editPolicy(ctx context.Context, by catalog.Actor, id string, edit func(*catalog.Policy) error, save policySaver,
) (policy *catalog.Policy, job *catalog.Job, err error) {
	policy, err = save(ctx, by, id, func(ch *catalog.Change, p *catalog.Policy) error {
		if p.IsNew() {
			p.MaxAttempts, p.RetryBackoff = rotation.DefaultMaxAttempts, rotation.DefaultRetryBackoff
		}
		was := *p
		if err := edit(p); err != nil {
			return err
		}
		if job = nil; !p.IsNew() && movesTimers(&was, p) {
			p.Edition++
			if p.Cron != was.Cron || p.Timezone != was.Timezone {
				p.RescheduledAt = svc.engine.Now()
			}
			job = svc.newJob(ch, by, p.ID, nil)
		}
		return cmp.Or(svc.checkPolicy(ctx, ch, p), svc.checkWebhooks(ctx, was.WebhookIDs, p))
	})
	return policy, job, err
}

func movesTimers(was, p *catalog.Policy) bool {
	return was.Schedule != p.Schedule || was.Disabled != p.Disabled || was.AutoGenerate != p.AutoGenerate ||
		!reflect.DeepEqual(was.Grace, p.Grace) || was.WaitForConsumers != p.WaitForConsumers || !slices.Equal(was.WarnBefore, p.WarnBefore)
}

func (svc *Service) checkPolicy(ctx context.Context, ch *catalog.Change, p *catalog.Policy) error {
	if err := p.Validate(svc.MinInterval); err != nil {
		return err
	}
	switch {
	case len(p.WarnBefore) > 10:
		return fault.Invalid.Errorf("warn_before: there are %d warnings, and the limit is 10", len(p.WarnBefore))
	case slices.Contains(p.WarnBefore, 0):
		return fault.Invalid.Errorf("warn_before: each warning must be longer than 0s")
	case p.MaxAttempts < 1 || p.MaxAttempts > 1000:
		return fault.Invalid.Errorf("max_attempts: must be from 1 to 1000")
	case p.RetryBackoff.Std() < 10*time.Millisecond || p.RetryBackoff.Std() > 24*time.Hour:
		return fault.Invalid.Errorf("retry_backoff: must be from 10ms to 24h")
	}
	if err := svc.checkPace(ctx, p); err != nil {
		return err
	}
	_, err := svc.secrets.RequireSecretPolicy(ctx, ch, p.Tenant, "secret_policy_id", p.SecretPolicyID)
	return err
}

// checkPace holds a policy to the quotas of its secrets' stores. Every such store asks
// for the same interval, so one secret speaks for all unless the policy is quick.
func (svc *Service) checkPace(ctx context.Context, p *catalog.Policy) error {
	slow, err := svc.catalog.SlowMembers(ctx, p.Tenant, p.ID, catalog.Listing[catalog.Entry]{Limit: jobPage})
	for i := 0; i < len(slow.Items) && err == nil; i++ {
		var s *catalog.Secret
		if s, err = catalog.Optional(svc.catalog.Secret(ctx, p.Tenant, slow.Items[i].Path)); s == nil || err != nil {
			continue
		}
		if !secrets.SharesQuota(p, s) {
			break
		}
		err = svc.secrets.CheckPace(ctx, p, s)
	}
	return err
}

// checkWebhooks judges the ids that an edit adds. One whose webhook has since been
// deleted does no harm, and must not block other edits.
func (svc *Service) checkWebhooks(ctx context.Context, had []string, p *catalog.Policy) error {
	if len(p.WebhookIDs) > 50 {
		return fault.Invalid.Errorf("webhook_ids: there are %d, and the limit is 50", len(p.WebhookIDs))
	}
	for _, id := range p.WebhookIDs {
		if slices.Contains(had, id) {
			continue
		}
		if _, err := svc.catalog.Webhooks(p.Tenant).Get(ctx, id); fault.Is(err, fault.NotFound) {
			return fault.ListWebhooks.For("", fault.Invalid.Errorf("webhook_ids: %w", err))
		} else if err != nil {
			return err
		}
	}
	return nil
}

// DeletePolicy deletes a rotation policy, and detaches its secrets.
func (svc *Service) DeletePolicy(ctx context.Context, by catalog.Actor, id string) error {
	var job *catalog.Job
	err := svc.catalog.Policies(by.Tenant).Remove(ctx, by, id, func(ch *catalog.Change, _ *catalog.Policy) error {
		job = svc.newJob(ch, by, id, nil)
		return nil
	})
	if err == nil {
		svc.startJob(ctx, job)
	}
	return err
}
