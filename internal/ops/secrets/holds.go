package secrets

import (
	"context"
	"maps"
	"slices"

	"keyturn/internal/parallel"
	"keyturn/internal/secret"
)

// StoredVersions returns what a consumer holds, with each template's uses in its place. Keyturn keeps
// no old version of a template, so one that is out of date counts as each input's version in grace, if it has one.
func (svc *Service) StoredVersions(ctx context.Context, tenant string, holds map[secret.Path]int, allow func(secret.Path) error) (map[secret.Path]int, error) {
	l, paths, stored := svc.newLookup(tenant), slices.Collect(maps.Keys(holds)), map[secret.Path]int{}
	err := parallel.ForEach(ctx, parallelism, paths, func(ctx context.Context, _ int, path secret.Path) error {
		_, err := l.record(ctx, path)
		return err
	})
	if err != nil {
		return nil, err
	}
	keepOldest := func(path secret.Path, version int) {
		if version > 0 && (stored[path] == 0 || version < stored[path]) {
			stored[path] = version
		}
	}
	for path, version := range holds {
		s, _ := l.record(ctx, path) // it has been read
		if s.Template == nil {
			keepOldest(path, version)
			continue
		}
		in, err := l.inputsOf(ctx, s, allow)
		if err != nil {
			return nil, err
		}
		outOfDate := version != s.TemplateVersion || in.digest() != s.Template.Inputs
		for path, version := range in.uses() {
			if input := in.secrets[path]; outOfDate && (input.GraceUntil.After(svc.engine.Now()) || input.HeldForConsumers) {
				version--
			}
			keepOldest(path, version)
		}
	}
	return stored, nil
}
