package api

import (
	"context"
	"encoding/json"
	"fmt"

	"keyturn/internal/access"
	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
)

type openRequest struct {
	Path *string `json:"path" doc:"A prefix or one secret's path. The empty string is the whole tenant."`
}

// Opened is everything under a prefix.
type Opened struct {
	Values map[string]OpenedValue `json:"values" doc:"By name, relative to the prefix."`
	Public []string               `json:"public" nullable:"false" doc:"The names whose values need no masking."`
}

// OpenedValue is one secret of an open.
type OpenedValue struct {
	Current  json.RawMessage `json:"current,omitempty"`
	Previous json.RawMessage `json:"previous,omitempty" doc:"Only during its grace period."`
	Response json.RawMessage `json:"response,omitempty" doc:"A source's answer, in the place of both."`
}

func open(c *call, body openRequest) (Opened, error) {
	if body.Path == nil {
		return Opened{}, fault.Invalid.Errorf(`path: is required; "" opens the whole tenant`)
	}
	prefix, err := secret.ParsePrefix(*body.Path)
	if err != nil {
		return Opened{}, fmt.Errorf("path: %w", err)
	}
	if err := c.allow(prefix); err != nil {
		return Opened{}, err
	}
	secrets, err := c.Engine.Open(c.ctx, c.by, prefix, func(ctx context.Context, path secret.Path) (catalog.Actor, error) {
		if path == prefix {
			return c.by, nil
		}
		// A policy decision point may allow a prefix, and not all that is under it.
		return c.Gate.Authorize(ctx, c.who, access.Need{AnyOf: c.route.rule.anyOf, Path: path})
	})
	opened := Opened{Values: map[string]OpenedValue{}, Public: []string{}}
	for _, s := range secrets {
		opened.Values[s.Name] = OpenedValue{s.Current.Reveal(), s.Previous.Reveal(), s.Response.Reveal()}
		if s.Public {
			opened.Public = append(opened.Public, s.Name)
		}
	}
	return opened, err
}
