package web

import (
	"context"
	"net/http"
	"sync"

	"keyturn/internal/app"
)

// Sources give the deployment's credentials as they are now. They are asked at
// each request, so they should answer from memory.
type Sources struct {
	Operator, PDP, Execution func(context.Context) (string, error)
}

// Following is Handler for credentials that may change while the process runs.
// It asks for none until the first request.
func Following(a *app.App, sources Sources) (_ http.Handler, err error) {
	f := &following{app: a, sources: sources}
	f.handler, err = HandlerWith(a, sources.Operator, f.tokens, nil)
	return f, err
}

type following struct {
	app     *app.App
	sources Sources

	mu      sync.Mutex
	tokens  Tokens
	handler http.Handler
}

func (f *following) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	f.handlerFor(Tokens{PDP: f.read(r.Context(), f.sources.PDP), Execution: f.read(r.Context(), f.sources.Execution)}).ServeHTTP(w, r)
}

// read does without a token that it cannot get. That refuses the requests which
// need it, and no others.
func (f *following) read(ctx context.Context, source func(context.Context) (string, error)) string {
	token, err := source(ctx)
	if err != nil {
		f.app.Log.ErrorContext(ctx, "could not read a token", "error", err)
		return ""
	}
	return token
}

func (f *following) handlerFor(tokens Tokens) http.Handler {
	f.mu.Lock()
	defer f.mu.Unlock()
	if tokens != f.tokens {
		// Only the settings can be at fault, and Following has tried those.
		f.handler, _ = HandlerWith(f.app, f.sources.Operator, tokens, nil)
		f.tokens = tokens
	}
	return f.handler
}
