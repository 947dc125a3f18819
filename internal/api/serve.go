package api

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"

	"keyturn/internal/access"
	"keyturn/internal/fault"
	"keyturn/internal/ops/request"
	"keyturn/internal/wire"
)

// serve decodes a request, takes it through the gate to its operation, and encodes the answer.
func (s *Server) serve(w http.ResponseWriter, req *http.Request, r route) {
	c := &request.Call{
		Gate: s.Gate, Who: access.Request{RequestID: w.Header().Get(requestIDHeader), Route: r.pattern}, AnyOf: r.rule.anyOf,
		ID: cmp.Or(req.PathValue("id"), req.PathValue("name"), req.PathValue("provider")), IdempotencyKey: req.Header.Get(idempotencyHeader),
	}
	c.Idle, _ = req.Context().Value(idleKey{}).(func())
	reply, err := s.run(c, req, r)
	if err != nil {
		s.fail(w, req, err)
		return
	}
	switch reply := reply.(type) {
	case wire.Download:
		s.send(w, req, reply)
	case wire.PlainText:
		w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
		_, _ = io.WriteString(w, string(reply)) // the caller has gone
	case wire.None:
		w.WriteHeader(http.StatusNoContent)
	case wire.Effects:
		writeJSON(w, http.StatusOK, reply)
	default:
		status := r.statuses[0]
		if c.Unfinished {
			status = http.StatusAccepted
		}
		writeJSON(w, status, reply)
	}
}

func (s *Server) run(c *request.Call, req *http.Request, r route) (any, error) {
	ctx := req.Context()
	if r.rule.scope == scopePublic {
		return r.handle(c, req)
	}
	if err := admit(ctx, c, req, r); err != nil {
		return nil, err
	}
	err := cmp.Or(readPage(c, req, r), s.deployment.CheckPause(ctx, r.refusedInPause), request.CheckText(idempotencyHeader, c.IdempotencyKey, 255))
	if err != nil {
		return nil, err
	}
	handle, err := r.handlerFor(req)
	if err != nil {
		return nil, err
	}
	return c.Run(ctx, func() (any, error) { return handle(c, req) })
}

// handlerFor returns the route's dry run if the query asks for that. readPage has refused the parameter on other routes.
func (r route) handlerFor(req *http.Request) (handler, error) {
	if r.dryRun == nil || !req.URL.Query().Has(dryRunParam) {
		return r.handle, nil
	}
	switch dry, err := strconv.ParseBool(req.URL.Query().Get(dryRunParam)); {
	case err != nil:
		return nil, fault.Invalid.Errorf("%s: must be true or false", dryRunParam)
	case dry:
		return r.dryRun, nil
	}
	return r.handle, nil
}

// admit takes the request through the gate, as far as its URL allows.
func admit(ctx context.Context, c *request.Call, req *http.Request, r route) (err error) {
	scheme, bearer, _ := strings.Cut(req.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		bearer = ""
	}
	if c.Who.Caller, err = c.Gate.Authenticate(ctx, strings.TrimSpace(bearer), r.pattern == byURIRoute); err != nil {
		return err
	}
	if c.Who, err = c.Gate.Enter(ctx, c.Who, tenantHeader, req.Header.Get(tenantHeader)); err != nil {
		return err
	}
	path := req.PathValue("path")
	if key := req.PathValue("key"); key != "" {
		path = req.PathValue("project") + "/" + req.PathValue("env") + "/" + key
	}
	switch r.rule.scope {
	case scopeTenant:
		if err = c.Allow(ctx, ""); err != nil || !strings.Contains(r.pattern, "{path...}") {
			return err
		}
		fallthrough
	case scopeURL:
		c.Path, err = c.AllowPath(ctx, "path", path)
		return err
	case scopeNamed:
		return nil
	default:
		return errors.New("the route " + r.pattern + " has no rule")
	}
}
