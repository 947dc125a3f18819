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
	"keyturn/internal/ops/deployment"
)

// Tokens are the deployment's optional credentials: the one that it shows the
// policy decision point, and the one that may rotate by URI.
type Tokens struct{ PDP, Execution string }

// Handler returns all that Keyturn serves over HTTP, with the environment's tokens.
func Handler(a *app.App, operatorToken func(context.Context) (string, error), metrics deployment.Metrics) (http.Handler, error) {
	return HandlerWith(a, operatorToken, Tokens{os.Getenv("KEYTURN_PDP_TOKEN"), strings.TrimSpace(os.Getenv("INTERNAL_EXECUTION_TOKEN"))}, metrics)
}

// HandlerWith is Handler for tokens that are kept elsewhere. metrics may be nil.
func HandlerWith(a *app.App, operatorToken func(context.Context) (string, error), tokens Tokens, metrics deployment.Metrics) (_ http.Handler, err error) {
	config := access.Config{
		Catalog: a.Catalog, Egress: a.Egress, Log: a.Log,
		OperatorToken: operatorToken, ExecutionToken: tokens.Execution,
	}
	if url := os.Getenv("KEYTURN_PDP_URL"); url != "" {
		if config.PDP, err = access.NewPDP(a.Egress, url, tokens.PDP); err != nil {
			return nil, fmt.Errorf("KEYTURN_PDP_URL: %w", err)
		}
	}
	return api.New(api.Config{
		Ops: a.Ops, Gate: access.New(config), Issuer: a.Issuer, Notifier: a.Notifier, Metrics: metrics, Console: console.Handler(), Log: a.Log,
		Backup: a.Backup, Kinds: app.Kinds(), Vendors: app.Vendors,
	}), nil
}
