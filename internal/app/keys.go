package app

import (
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/awsiam"
	"keyturn/internal/strategy/redis"
)

func (a *App) keyStrategies() []strategy.Kind {
	return []strategy.Kind{
		redis.Kind(a.Egress),
		awsiam.Kind(a.AWS, awsiam.Steady),
	}
}
