package rotation

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
)

// sourceTimeout bounds all the sources of one open together. API Gateway waits 30 s.
const sourceTimeout = 25 * time.Second

// setSource replaces the secret's source, or clears it if config is nil.
func (d *draft) setSource(config settings.Object) error {
	if config == nil {
		d.s.Source = nil
		return nil
	}
	if _, err := d.engine.OpenSource(config); err != nil {
		return fmt.Errorf("source.%w", err)
	}
	if text := config.JSON(); d.s.Source == nil || !bytes.Equal(d.s.Source.Shown, text) {
		d.s.Source = &catalog.Settings{Shown: text}
	}
	return nil
}

// checkSource refuses a source beside anything that is about a stored value.
func (p *putting) checkSource() error {
	switch s := p.s; {
	case s.Source == nil:
		return nil
	case s.Version > 0 || s.Pending != nil:
		return fault.Conflict.Errorf("source: the secret %q has a stored value, which a source would hide; use another path, or delete it first", s.Path)
	case !p.Data.IsZero() || s.Strategy != nil || len(s.Stores) > 0 || s.PolicyID != "" || s.RecipeID != "":
		return fault.Invalid.Errorf("source: nothing is stored for a source, so it goes with no data, strategy, stores or policy")
	}
	return nil
}

func (d *draft) fetch(ctx context.Context, by catalog.Actor) (Opened, error) {
	s := d.s
	config, err := d.engine.unsealSettings(ctx, s.Binding("source", 0), s.Source)
	if err != nil {
		return Opened{}, err
	}
	opened := Opened{read: catalog.Event{Type: catalog.SecretRead, Actor: by, Path: s.Path, Strategy: "source"}}
	source, err := d.engine.OpenSource(config)
	if err == nil {
		opened.Public = source.Public()
		opened.Response, err = source.Fetch(ctx, strategy.Request{Tenant: s.Tenant, Path: s.Path, Actor: by.ID})
	}
	if err != nil {
		return Opened{}, fault.Upstream.Errorf("the source of %q failed: %w", s.Path, err)
	}
	return opened, nil
}
