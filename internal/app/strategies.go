package app

import (
	"time"

	"keyturn/internal/strategy"
	"keyturn/internal/strategy/external"
	"keyturn/internal/strategy/generate"
	"keyturn/internal/strategy/manual"
	"keyturn/internal/strategy/mysql"
	"keyturn/internal/strategy/postgres"
	"keyturn/internal/strategy/webhook"
)

func (a *App) strategies() strategy.Registry {
	return strategy.NewRegistry(append(a.keyStrategies(),
		generate.Kind(),
		manual.Kind(),
		webhook.Kind(a.Egress, time.Now),
		external.Kind(a.Egress, a.Issuer),
		postgres.Kind(a.Egress),
		mysql.Kind(a.Egress),
	)...)
}
