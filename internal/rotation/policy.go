package rotation

import (
	"cmp"
	"context"
	"reflect"
	"slices"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
)

// SavePolicy applies an edit to a rotation policy, or to a new one if id is "".
// The edit counts at once; a job then moves the timers of the policy's secrets.
func (e *Engine) SavePolicy(ctx context.Context, by catalog.Actor, id string, edit func(*catalog.Policy) error) (*catalog.Policy, error) {
	return e.savePolicy(ctx, by, id, edit, e.Catalog.Policies(by.Tenant).Save)
}

// PutWithPolicy puts a secret together with a policy of its own, whose id the
// caller chooses. If either is refused, both are left as they were.
func (e *Engine) PutWithPolicy(ctx context.Context, by catalog.Actor, put Put, id string, edit func(*catalog.Policy) error) (PutResult, error) {
	shelf := e.Catalog.Policies(by.Tenant)
	trial, err := e.termsOf(ctx, by.Tenant, id)
	if err != nil {
		return PutResult{}, err
	}
	isNew := trial.ID == ""
	if trial.Tenant, trial.ID = by.Tenant, id; isNew {
		_, err = e.savePolicy(ctx, by, id, edit, shelf.SaveAs)
	} else if err = edit(trial); err == nil {
		err = e.checkPolicy(ctx, e.Catalog.Change(), trial)
	}
	if err != nil {
		return PutResult{}, err
	}
	put.PolicyID = &id
	result, err := e.Put(ctx, by, put)
	switch {
	case err == nil:
		_, err = e.SavePolicy(ctx, by, id, edit)
	case isNew && !fault.Is(err, fault.Unknown):
		err = cmp.Or(e.DeletePolicy(ctx, by, id), err)
	}
	return result, err
}

type policySaver func(context.Context, catalog.Actor, string, func(*catalog.Change, *catalog.Policy) error) (*catalog.Policy, error)

func (e *Engine) savePolicy(ctx context.Context, by catalog.Actor, id string, edit func(*catalog.Policy) error, save policySaver) (*catalog.Policy, error) {
	var job *catalog.Job
	policy, err := save(ctx, by, id, func(ch *catalog.Change, p *catalog.Policy) error {
		if p.IsNew() {
			p.MaxAttempts, p.RetryBackoff = DefaultMaxAttempts, DefaultRetryBackoff
		}
		was := *p
		if err := edit(p); err != nil {
			return err
		}
		if job = nil; !p.IsNew() && movesTimers(&was, p) {
			p.Edition++
			if p.Cron != was.Cron || p.Timezone != was.Timezone {
				p.RescheduledAt = e.now()
			}
			job = e.newJob(ch, by, p.ID, nil)
		}
		return cmp.Or(e.checkPolicy(ctx, ch, p), e.checkWebhooks(ctx, was.WebhookIDs, p))
	})
	if err != nil {
		return nil, err
	}
	if job != nil {
		e.startJob(ctx, job)
	}
	return policy, nil
}

func movesTimers(was, p *catalog.Policy) bool {
	return was.Schedule != p.Schedule || was.Disabled != p.Disabled || was.AutoGenerate != p.AutoGenerate ||
		!reflect.DeepEqual(was.Grace, p.Grace) || !slices.Equal(was.WarnBefore, p.WarnBefore)
}

func (e *Engine) checkPolicy(ctx context.Context, ch *catalog.Change, p *catalog.Policy) error {
	if err := p.Validate(e.MinInterval); err != nil {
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
	// Every slow store asks for the same interval, so one member speaks for all.
	slow, err := e.Catalog.SlowMembers(ctx, p.Tenant, p.ID, catalog.Listing[catalog.Entry]{Limit: 1})
	if err != nil {
		return err
	}
	for _, member := range slow.Items {
		s, err := catalog.Optional(e.Catalog.Secret(ctx, p.Tenant, member.Path))
		if err == nil && s != nil {
			err = checkPace(p, s)
		}
		if err != nil {
			return err
		}
	}
	return e.requireRecipe(ctx, ch, p.Tenant, "secret_policy_id", p.RecipeID)
}

// checkWebhooks judges the ids that an edit adds. One whose webhook has since been
// deleted does no harm, and must not block other edits.
func (e *Engine) checkWebhooks(ctx context.Context, had []string, p *catalog.Policy) error {
	if len(p.WebhookIDs) > 50 {
		return fault.Invalid.Errorf("webhook_ids: there are %d, and the limit is 50", len(p.WebhookIDs))
	}
	for _, id := range p.WebhookIDs {
		if slices.Contains(had, id) {
			continue
		}
		if _, err := e.Catalog.Webhooks(p.Tenant).Get(ctx, id); fault.Is(err, fault.NotFound) {
			return fault.Invalid.Errorf("webhook_ids: %w; GET /v1/webhooks lists them", err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// checkPace refuses a schedule that would use up a store's quota of versions.
func checkPace(p *catalog.Policy, s *catalog.Secret) error {
	if shortest := p.Shortest(); shortest < s.MinInterval.Std() {
		return fault.Invalid.Errorf("interval: the policy %q would rotate %q every %s, and the limit for its store is once in %s",
			p.Name, s.Path, secret.Duration(shortest), s.MinInterval)
	}
	return nil
}

// DeletePolicy deletes a rotation policy, and detaches its secrets.
func (e *Engine) DeletePolicy(ctx context.Context, by catalog.Actor, id string) error {
	var job *catalog.Job
	err := e.Catalog.Policies(by.Tenant).Remove(ctx, by, id, func(ch *catalog.Change, _ *catalog.Policy) error {
		job = e.newJob(ch, by, id, nil)
		return nil
	})
	if err == nil {
		e.startJob(ctx, job)
	}
	return err
}

// Detach takes a secret out of a policy.
func (e *Engine) Detach(ctx context.Context, by catalog.Actor, policyID string, path secret.Path) error {
	_, err := e.editAt(ctx, by.Tenant, path, func(d *draft) error {
		if d.policy.ID != policyID {
			return fault.NotFound.Errorf("the secret %q does not have the policy %.100q", path, policyID)
		}
		return (&putting{d, Put{PolicyID: new("")}, by, &PutResult{}}).apply(ctx)
	})
	return err
}
