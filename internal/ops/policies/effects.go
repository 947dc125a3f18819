package policies

import (
	"context"

	"keyturn/internal/catalog"
	"keyturn/internal/ops/request"
	"keyturn/internal/ops/secrets"
	"keyturn/internal/parallel"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/wire"
)

// EffectsOfEdit is the dry run of [Service.EditPolicy].
func (svc *Service) EffectsOfEdit(ctx context.Context, c *request.Call, body wire.PolicyEdit) (wire.Effects, error) {
	edit := func(p *catalog.Policy) error { return applyPolicyEdit(body, p) }
	edited, job, err := svc.editPolicy(ctx, c.By, c.ID, edit, svc.catalog.Policies(c.By.Tenant).DryRun)
	if err != nil || job == nil {
		return new(secrets.Tally).Effects(), err
	}
	return svc.effectsOn(ctx, job, func(d *rotation.Draft) error {
		if d.Policy.ID == edited.ID {
			d.Policy = edited
		}
		return nil
	})
}

// EffectsOfJob is the dry run of [Service.StartJob].
func (svc *Service) EffectsOfJob(ctx context.Context, c *request.Call, body wire.RotatePolicyRequest) (wire.Effects, error) {
	what, err := rotationIn(ctx, c, body)
	if err == nil {
		err = svc.checkJob(ctx, c.By, c.ID, &what)
	}
	if err != nil {
		return wire.Effects{}, err
	}
	job := svc.newJob(svc.catalog.Change(), c.By, c.ID, &what)
	return svc.effectsOn(ctx, job, func(d *rotation.Draft) error { return svc.serve(ctx, d, job) })
}

// effectsOn goes through the secrets of a job that is never saved, and tries a change on each.
func (svc *Service) effectsOn(ctx context.Context, job *catalog.Job, change func(*rotation.Draft) error) (wire.Effects, error) {
	var tally secrets.Tally
	for {
		paths, more, err := svc.jobPaths(ctx, job)
		if err != nil {
			return wire.Effects{}, err
		}
		codes := make([][]string, len(paths))
		err = parallel.ForEach(ctx, parallelism, paths, func(ctx context.Context, i int, path secret.Path) error {
			d, err := svc.engine.Draft(ctx, svc.secrets.At(job.Tenant, path))
			if err == nil {
				codes[i], err = d.EffectsOf(ctx, change)
			}
			if skips(err) {
				return nil
			}
			return err
		})
		for i, path := range paths {
			tally.Add(path, codes[i])
			job.After, job.Started = string(path), job.Started+1
		}
		if err != nil || !more {
			return tally.Effects(), err
		}
	}
}
