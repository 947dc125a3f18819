// Package consumers keeps track of the running programs that hold values: their
// reports, the listing of them, and their lapse. Package rotation decides what a hold does.
package consumers

import (
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"time"

	"keyturn/internal/access"
	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/ops/request"
	"keyturn/internal/ops/secrets"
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
	secrets *secrets.Service
	answers *answers
}

// New returns the operations on consumers.
func New(engine *rotation.Engine, secrets *secrets.Service) *Service {
	return &Service{engine, engine.Catalog, secrets, newAnswers()}
}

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
	said := Said{Name: body.Name, Holds: holds, Allow: func(path secret.Path) error { return c.AllowEach(ctx, access.Read, []secret.Path{path}) }}
	if body.TTL != nil {
		said.TTL = *body.TTL
	}
	return wire.Reported{ID: catalog.ConsumerID(c.By.ID, body.Name)}, svc.Hold(ctx, c.By, said)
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

// Said is what a consumer says of itself.
type Said struct {
	Name  string
	Holds map[secret.Path]int
	// TTL is zero for none.
	TTL secret.Duration
	// Allow is asked about each input of a template that it holds.
	Allow func(secret.Path) error
}

// Hold records what a consumer holds now. A template counts as the secrets that it uses.
func (svc *Service) Hold(ctx context.Context, by catalog.Actor, said Said) error {
	paths := fmt.Sprintf("%.12x", sha256.Sum256(fmt.Append(nil, slices.Sorted(maps.Keys(said.Holds)))))
	var letGo []secret.Path // what it may have stopped holding
	err := catalog.Retry(ctx, func() error {
		holds := said.Holds
		consumer, err := svc.consumer(ctx, by.Tenant, catalog.ConsumerID(by.ID, said.Name))
		if err == nil && consumer.IsNew() && len(holds) > 0 {
			err = svc.checkRoom(ctx, consumer)
		}
		if err == nil && consumer.NoTemplates != paths {
			if holds, err = svc.secrets.StoredVersions(ctx, by.Tenant, holds, said.Allow); maps.Equal(holds, said.Holds) {
				consumer.NoTemplates = paths
			}
		}
		if digest := fmt.Sprintf("%.12x", sha256.Sum256(fmt.Append(nil, holds))); err == nil && digest != consumer.Holds {
			letGo, err = svc.pathsOf(ctx, consumer, holds)
			consumer.Holds = digest
		}
		if err != nil {
			return err
		}
		reports := map[secret.Path]*catalog.Report{}
		for path, version := range holds {
			r := reports[path.Dir()]
			if r == nil {
				r = &catalog.Report{
					Meta: catalog.Meta{Tenant: by.Tenant}, ConsumerID: consumer.ID, Name: said.Name, Actor: by.ID,
					Folder: path.Dir(), Holds: map[string]int{}, SeenAt: svc.engine.Now(), TTL: said.TTL,
				}
				r.WakeAt, reports[r.Folder] = r.LapsesAt(), r
			}
			r.Holds[path.Base()] = version
		}
		return svc.replace(ctx, svc.catalog.Change(), consumer, reports)
	})
	if err != nil {
		return err
	}
	return svc.lookAgain(ctx, by.Tenant, letGo)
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
