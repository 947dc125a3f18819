package app

import (
	"time"

	"keyturn/internal/strategy"
	"keyturn/internal/strategy/awsiam"
	"keyturn/internal/strategy/external"
	"keyturn/internal/strategy/generate"
	"keyturn/internal/strategy/manual"
	"keyturn/internal/strategy/mysql"
	"keyturn/internal/strategy/postgres"
	"keyturn/internal/strategy/redis"
	"keyturn/internal/strategy/vendorkey"
	"keyturn/internal/strategy/webhook"
)

func (a *App) strategies() strategy.Registry {
	return strategy.NewRegistry(
		generate.Kind(),
		manual.Kind(),
		webhook.Kind(a.Egress, time.Now),
		external.Kind(a.Egress, a.Issuer),
		postgres.Kind(a.Egress),
		mysql.Kind(a.Egress),
		redis.Kind(a.Egress),
		awsiam.Kind(a.AWS, awsiam.Steady),
		vendorkey.Kind(a.Egress, time.Now),
	)
}
