package app

import (
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/generate"
	"keyturn/internal/strategy/manual"
)

func (a *App) strategies() strategy.Registry {
	return strategy.NewRegistry(
		generate.Kind(),
		manual.Kind(),
	)
}
