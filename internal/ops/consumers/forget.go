package consumers

import (
	"context"
	"maps"
	"slices"
	"strings"

	"keyturn/internal/access"
	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/ops/request"
	"keyturn/internal/parallel"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/wire"
)

// Dismiss forgets a consumer that is gone, and has the holds that waited for it looked at again.
func (svc *Service) Dismiss(ctx context.Context, c *request.Call, _ wire.None) (wire.None, error) {
	if err := c.AllowAnywhere(ctx); err != nil {
		return wire.None{}, err
	}
	if strings.HasPrefix(c.ID, "cred_") {
		return wire.None{}, fault.Conflict.Errorf("this consumer is seen by the target, and would be seen again; end its use of the credential there")
	}
	var paths []secret.Path
	err := catalog.Retry(ctx, func() error {
		consumer, err := svc.catalog.Consumer(ctx, c.By.Tenant, c.ID)
		if err == nil {
			paths, err = svc.pathsOf(ctx, consumer, nil)
		}
		if err == nil {
			err = c.AllowEach(ctx, access.Rotate, paths)
		}
		if err != nil {
			return err
		}
		ch := svc.catalog.Change()
		ch.Record(catalog.Event{Type: catalog.ConsumerDismissed, Actor: c.By, Detail: catalog.Detail{Subject: consumer.ID}})
		return svc.replace(ctx, ch, consumer, nil)
	})
	if err == nil {
		err = svc.lookAgain(ctx, c.By.Tenant, paths)
	}
	return wire.None{}, err
}

// pathsOf returns the paths in a consumer's reports, but for those that it goes on holding at the same version.
func (svc *Service) pathsOf(ctx context.Context, consumer *catalog.Consumer, keeps map[secret.Path]int) (paths []secret.Path, err error) {
	for _, folder := range consumer.Folders {
		r, err := catalog.Optional(svc.catalog.Report(ctx, consumer, folder))
		if err != nil {
			return nil, err
		}
		if r != nil { // a backup may have missed it
			for name, version := range r.Holds {
				if path := r.Folder.Join(name); keeps[path] != version {
					paths = append(paths, path)
				}
			}
		}
	}
	return paths, nil
}

// lookAgain lets the holds on these secrets end now, if nobody else has the old value.
func (svc *Service) lookAgain(ctx context.Context, tenant string, paths []secret.Path) error {
	return parallel.ForEach(ctx, 32, paths, func(ctx context.Context, _ int, path secret.Path) error {
		s, err := catalog.Optional(svc.catalog.Secret(ctx, tenant, path))
		if s != nil && err == nil && s.HeldForConsumers {
			_, err = svc.engine.EditAndQueue(ctx, svc.engine.ByRef(tenant, s.Ref()), func(d *rotation.Draft) error { return d.LookAgain(ctx) })
		}
		return err
	})
}

// Lapse is a report's timer. It drops the holds that no longer count, and the report with its last.
func (svc *Service) Lapse(ctx context.Context, r *catalog.Report) error {
	if r.WakeAt.After(svc.engine.Now()) {
		return nil
	}
	for _, name := range slices.Collect(maps.Keys(r.Holds)) {
		if stands, err := svc.stands(ctx, r, r.Folder.Join(name)); err != nil {
			return err
		} else if !stands {
			delete(r.Holds, name)
		}
	}
	ch := svc.catalog.Change()
	if r.WakeAt = svc.engine.Now().Add(catalog.Silence); len(r.Holds) > 0 {
		ch.Put(r)
		return catalog.UnlessOvertaken(ch.Commit(ctx))
	}
	consumer, err := svc.consumer(ctx, r.Tenant, r.ConsumerID)
	if err != nil {
		return err
	}
	ch.DeleteReport(consumer, r.Folder)
	ch.Delete(r) // on the condition that it has not reported since
	return catalog.UnlessOvertaken(ch.Commit(ctx))
}

func (svc *Service) stands(ctx context.Context, r *catalog.Report, path secret.Path) (bool, error) {
	if r.TTL > 0 {
		return false, nil
	}
	s, err := catalog.Optional(svc.catalog.Secret(ctx, r.Tenant, path))
	if s == nil || err != nil {
		return false, err
	}
	version, err := svc.engine.View(rotation.Plan{Secret: s}).VersionHeld(ctx, r)
	return version > 0, err
}
