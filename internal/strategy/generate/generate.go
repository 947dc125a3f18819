// Package generate is the strategy for values that Keyturn makes up, and that no
// outside system needs to be told of.
package generate

import (
	"context"
	"fmt"

	"keyturn/internal/secret/recipe"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
)

// Kind returns the strategy "generate".
func Kind() strategy.Kind { return strategy.Kind{Type: "generate", Open: open} }

type generator struct {
	format recipe.Recipe
	field  string
}

func open(config settings.Object) (strategy.Strategy, error) {
	var c struct {
		Format string `json:"format"`
		Field  string `json:"field"`
	}
	if err := config.Decode(&c); err != nil {
		return nil, err
	}
	format, err := recipe.Format(c.Format)
	if err != nil {
		return nil, fmt.Errorf("format: %w", err)
	}
	return generator{format, c.Field}, nil
}

func (generator) Traits() strategy.Traits { return strategy.Traits{} }

func (g generator) Stage(ctx context.Context, r strategy.Request) (c strategy.Candidate, err error) {
	if c.Value, err = r.Generate(ctx, g.format); err != nil || g.field == "" {
		return c, err
	}
	if c.Value, err = r.Current.Value.WithField(g.field, c.Value); err != nil {
		return c, fmt.Errorf("replace the field %q of the current value: %w", g.field, err)
	}
	return c, nil
}
