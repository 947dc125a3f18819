package secrets

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/rotation"
	"keyturn/internal/strategy"
)

// sourceTimeout bounds all the sources of one open together. API Gateway waits 30 s.
const sourceTimeout = 25 * time.Second

// setSource replaces or clears the secret's source, if the put names one.
func (p *putting) setSource(ctx context.Context) error {
	switch s, config := p.Secret, p.put.Source; {
	case config == nil:
	case *config == nil:
		s.Source = nil
	default:
		if _, err := p.svc.openSource(*config); err != nil {
			return fmt.Errorf("source.%w", err)
		}
		// The request is sealed, as it may hold what the function needs to log in.
		next, err := p.svc.catalog.SealSettings(ctx, s.Binding("source", 0), config.JSON(), config.Without("request").JSON(), s.Source)
		if err != nil {
			return err
		}
		if s.Source == nil || !bytes.Equal(s.Source.Shown, next.Shown) || !bytes.Equal(s.Source.Sealed, next.Sealed) {
			s.Source = &next
		}
	}
	return nil
}

// checkSource refuses a source beside anything that is about a stored value.
func (p *putting) checkSource() error {
	switch s := p.Secret; {
	case s.Source == nil:
		return nil
	case s.Version > 0 || s.Pending != nil:
		return fault.Conflict.Errorf("source: the secret %q has a stored value, which a source would hide; use another path, or delete it first", s.Path)
	case !p.put.Data.IsZero() || s.Strategy != nil || s.Derived != nil || len(s.Stores) > 0 || s.PolicyID != "" || s.SecretPolicyID != "":
		return fault.Invalid.Errorf("source: nothing is stored for a source, so it goes with no data, derived, strategy, stores or policy")
	}
	return nil
}

func (svc *Service) fetch(ctx context.Context, d *rotation.Draft, by catalog.Actor) (Opened, error) {
	s := d.Secret
	config, err := svc.catalog.OpenSettings(ctx, s.Binding("source", 0), s.Source)
	if err != nil {
		return Opened{}, err
	}
	opened := Opened{read: catalog.Event{Type: catalog.SecretRead, Actor: by, Path: s.Path, Strategy: "source"}}
	source, err := svc.openSource(config)
	if err == nil {
		opened.Public = source.Public()
		opened.Response, err = source.Fetch(ctx, strategy.Request{Tenant: s.Tenant, Path: s.Path, Actor: by.ID})
	}
	if err != nil {
		return Opened{}, fault.Upstream.Errorf("the source of %q failed: %w", s.Path, err)
	}
	return opened, nil
}
