// Package web wires the gate and the HTTP API to an app.
package web

import (
	"context"
	"net/http"

	"keyturn/internal/access"
	"keyturn/internal/api"
	"keyturn/internal/app"
)

// Handler returns all that Keyturn serves over HTTP.
func Handler(a *app.App, operatorToken func(context.Context) (string, error)) (http.Handler, error) {
	gate := access.New(access.Config{Catalog: a.Catalog, OperatorToken: operatorToken})
	return api.New(api.Config{Engine: a.Engine, Gate: gate, Issuer: a.Issuer, Log: a.Log}), nil
}
