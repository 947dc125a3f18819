// Package consumers keeps track of the running programs that hold values: their
// reports, the listing of them, and their lapse. Package rotation decides what a hold does.
package consumers

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"keyturn/internal/access"
	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/ops/request"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/table"
	"keyturn/internal/wire"
)

const (
	// maxPerActor bounds the consumers of one token or identity, so that it cannot crowd out another's.
	maxPerActor = 10_000
	// maxPaths leaves room for the largest open, and for what its templates use.
	maxPaths     = 2000
	maxPathBytes = 256 << 10
)

// Service is safe for concurrent use.
type Service struct {
	engine  *rotation.Engine
	catalog *catalog.Catalog
	answers *answers
}

// New returns the operations on consumers.
func New(engine *rotation.Engine) *Service { return &Service{engine, engine.Catalog, newAnswers()} }

// Report replaces what the caller has reported under a name.
func (svc *Service) Report(ctx context.Context, c *request.Call, body wire.ConsumerReport) (wire.Reported, error) {
	holds, err := parseReport(body)
	if err == nil {
		err = c.AllowAnywhere(ctx)
	}
	if err == nil {
		err = c.AllowEach(ctx, access.Read, slices.Sorted(maps.Keys(holds)))
	}
	if err != nil {
		return wire.Reported{}, err
	}
	var ttl secret.Duration
	if body.TTL != nil {
		ttl = *body.TTL
	}
	return wire.Reported{ID: catalog.ConsumerID(c.By.ID, body.Name)}, svc.Hold(ctx, c.By, body.Name, holds, ttl)
}

func parseReport(body wire.ConsumerReport) (map[secret.Path]int, error) {
	holds, size := map[secret.Path]int{}, 0
	for text, version := range body.Holds {
		path, err := secret.ParsePath(text)
		if err != nil {
			return nil, fmt.Errorf("holds: the path %.100q %w", text, err)
		}
		if version < 1 {
			return nil, fault.Invalid.Errorf("holds: the version of %q must be 1 or more", path)
		}
		holds[path], size = version, size+len(path)
	}
	switch ttl := body.TTL; {
	case body.Holds == nil:
		return nil, fault.Invalid.Errorf("holds: is required; send {} to leave")
	case len(holds) > maxPaths || size > maxPathBytes:
		return nil, fault.TooLarge.Errorf("holds: the limit is 2,000 paths, of 256 KiB in all; report them under several names")
	case ttl != nil && (ttl.Std() < time.Second || ttl.Std() > 24*time.Hour):
		return nil, fault.Invalid.Errorf("ttl: must be from 1s to 24h")
	}
	return holds, request.CheckName(body.Name)
}

// Hold records what a consumer holds now. A ttl of zero is none.
func (svc *Service) Hold(ctx context.Context, by catalog.Actor, name string, holds map[secret.Path]int, ttl secret.Duration) error {
	id, reports := catalog.ConsumerID(by.ID, name), map[secret.Path]*catalog.Report{}
	for path, version := range holds {
		r := reports[path.Dir()]
		if r == nil {
			r = &catalog.Report{
				Meta: catalog.Meta{Tenant: by.Tenant}, ConsumerID: id, Name: name, Actor: by.ID,
				Folder: path.Dir(), Holds: map[string]int{}, SeenAt: svc.engine.Now(), TTL: ttl,
			}
			r.WakeAt, reports[r.Folder] = r.LapsesAt(), r
		}
		r.Holds[path.Base()] = version
	}
	return catalog.Retry(ctx, func() error {
		consumer, err := svc.consumer(ctx, by.Tenant, id)
		if err == nil && consumer.IsNew() && len(reports) > 0 {
			err = svc.checkRoom(ctx, consumer)
		}
		if err != nil {
			return err
		}
		return svc.replace(ctx, svc.catalog.Change(), consumer, reports)
	})
}

// consumer returns a blank one if there is none with the id.
func (svc *Service) consumer(ctx context.Context, tenant, id string) (*catalog.Consumer, error) {
	consumer, err := svc.catalog.Consumer(ctx, tenant, id)
	if fault.Is(err, fault.NotFound) {
		return &catalog.Consumer{Meta: catalog.Meta{Tenant: tenant}, ID: id}, nil
	}
	return consumer, err
}

func (svc *Service) checkRoom(ctx context.Context, consumer *catalog.Consumer) error {
	n, err := svc.catalog.CountConsumers(ctx, consumer)
	if err == nil && n >= maxPerActor {
		return fault.Conflict.Errorf("name: this caller already has %d consumers, which is the limit; "+
			"report under names that last, or with a shorter ttl", maxPerActor)
	}
	return err
}

// replace may take several commits. The new reports go first, so no hold has a gap.
func (svc *Service) replace(ctx context.Context, ch *catalog.Change, consumer *catalog.Consumer, reports map[secret.Path]*catalog.Report) error {
	gone := slices.DeleteFunc(slices.Clone(consumer.Folders), func(folder secret.Path) bool { return reports[folder] != nil })
	for _, folder := range slices.Concat(slices.Sorted(maps.Keys(reports)), gone) {
		if ch.Len() >= table.MaxWrites/2 {
			if err := ch.Commit(ctx); err != nil {
				return err
			}
		}
		if r := reports[folder]; r != nil {
			ch.PutReport(consumer, r)
		} else {
			ch.DeleteReport(consumer, folder)
		}
	}
	return ch.Commit(ctx)
}
