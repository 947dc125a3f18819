// Package api is Keyturn's HTTP surface. A route declares the right that it needs,
// decodes the request, calls one operation and encodes the answer. The OpenAPI
// document is made from the same declarations.
package api

import (
	"context"
	"crypto/rand"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"

	"keyturn/internal/access"
	"keyturn/internal/fault"
	"keyturn/internal/issuer"
	"keyturn/internal/notify"
	"keyturn/internal/ops"
	"keyturn/internal/ops/deployment"
	"keyturn/internal/ops/request"
	"keyturn/internal/settings"
	"keyturn/internal/wire"
)

// Config is what a server is made of.
type Config struct {
	Ops      *ops.Service
	Gate     *access.Gate
	Issuer   *issuer.Issuer
	Notifier *notify.Notifier
	// Kinds describes the strategies and stores that the engine has.
	Kinds settings.Kinds
	// Vendors describes the built-in vendor definitions.
	Vendors func() ([]wire.Vendor, error)
	// Console serves the web console's files, which hold nothing of any tenant's.
	Console http.Handler
	// Metrics may be nil.
	Metrics deployment.Metrics
	// Backup is nil where a backup reads the table directly.
	Backup deployment.Backup
	Log    *slog.Logger
}

// Server is the API's [http.Handler].
type Server struct {
	Config
	deployment *deployment.Service
	mux        *http.ServeMux
	busy       atomic.Int32
}

// New returns a server.
func New(c Config) *Server {
	s := &Server{Config: c, deployment: deployment.New(c.Ops, c.Issuer, c.Backup, c.Metrics), mux: http.NewServeMux()}
	routes := s.routes()
	for _, r := range routes {
		s.mux.HandleFunc(r.pattern, func(w http.ResponseWriter, req *http.Request) { s.serve(w, req, r) })
	}
	document := sync.OnceValue(func() any { return describeAPI(routes, c.Kinds) }) // not at start, which Lambda waits for
	s.mux.HandleFunc("GET /openapi.json", func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, http.StatusOK, document()) })
	s.mux.Handle("GET /{$}", c.Console)
	s.mux.Handle("GET /console/", c.Console)
	s.mux.HandleFunc("/", s.noRoute)
	return s
}

const (
	requestIDHeader = "X-Request-Id"
	// maxBusy bounds the requests in progress, so that overload is refused and not queued.
	maxBusy = 512
)

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set(requestIDHeader, "req_"+strings.ToLower(rand.Text()[:20]))
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	// The mux would redirect these to a path that the caller did not name.
	if p := r.URL.Path + "/"; strings.Contains(r.URL.Path, "//") || strings.Contains(p, "/./") || strings.Contains(p, "/../") {
		s.fail(w, r, fault.Invalid.Errorf(`path: no segment may be empty, "." or ".."`))
		return
	}
	idle := sync.OnceFunc(func() { s.busy.Add(-1) })
	defer idle()
	if s.busy.Add(1) > maxBusy && r.URL.Path != "/healthz" { // a busy server is not one to restart
		w.Header().Set("Retry-After", "1")
		writeError(w, http.StatusServiceUnavailable, wire.Problem{
			Code: "unavailable", Message: "the server has its limit of 512 requests in progress; nothing was changed, so try again",
		})
		return
	}
	s.mux.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), idleKey{}, idle)))
}

// idleKey finds the function that takes a request off the count of those in progress.
type idleKey struct{}

func (s *Server) noRoute(w http.ResponseWriter, r *http.Request) {
	var allowed []string
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete} {
		if _, pattern := s.mux.Handler(&http.Request{Method: method, URL: r.URL}); pattern != "/" {
			allowed = append(allowed, method)
		}
	}
	if len(allowed) == 0 {
		s.fail(w, r, fault.CheckRoute.For("", fault.NotFound.Errorf("there is no such route")))
		return
	}
	w.Header().Set("Allow", strings.Join(allowed, ", "))
	writeError(w, http.StatusMethodNotAllowed, wire.Problem{Code: "method_not_allowed", Message: "this route takes " + strings.Join(allowed, ", ")})
}

func health(context.Context, *request.Call, wire.None) (wire.Health, error) {
	return wire.Health{Status: "ok"}, nil
}
