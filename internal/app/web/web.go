// Package web wires the gate and the HTTP API to an app.
package web

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"strings"

	"keyturn/internal/access"
	"keyturn/internal/api"
	"keyturn/internal/app"
	"keyturn/internal/console"
)

// Handler returns all that Keyturn serves over HTTP. metrics may be nil.
func Handler(a *app.App, operatorToken func(context.Context) (string, error), metrics api.Metrics) (_ http.Handler, err error) {
	config := access.Config{
		Catalog: a.Catalog, Egress: a.Egress, Log: a.Log,
		OperatorToken: operatorToken, ExecutionToken: strings.TrimSpace(os.Getenv("INTERNAL_EXECUTION_TOKEN")),
	}
	if url := os.Getenv("KEYTURN_PDP_URL"); url != "" {
		if config.PDP, err = access.NewPDP(a.Egress, url, os.Getenv("KEYTURN_PDP_TOKEN")); err != nil {
			return nil, fmt.Errorf("KEYTURN_PDP_URL: %w", err)
		}
	}
	return api.New(api.Config{
		Engine: a.Engine, Gate: access.New(config), Issuer: a.Issuer, Notifier: a.Notifier, Metrics: metrics, Console: console.Handler(), Log: a.Log,
	}), nil
}
