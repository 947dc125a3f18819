package api

import (
	"cmp"
	"context"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"keyturn/internal/access"
	"keyturn/internal/ops/request"
	"keyturn/internal/wire"
)

const (
	maxRequestBytes   = 1 << 20
	idempotencyHeader = "Idempotency-Key"
	dryRunParam       = "dry_run"
	// tenantHeader lets the operator act within another tenant.
	tenantHeader = "X-Keyturn-Tenant"
)

// route is one operation: all that the mux, the gate and the OpenAPI document know of it.
type route struct {
	pattern string // as http.ServeMux takes it
	id      string
	summary string
	rule    rule
	params  []param
	// statuses are those of success. The first is the usual one.
	statuses    []int
	body, reply reflect.Type
	// refusedInPause is for what could only wait out a pause, or would reach a store or a receiver without a worker.
	refusedInPause bool
	handle         handler
	// dryRun, unless it is nil, answers in the place of handle when the query asks for that.
	dryRun handler
}

type handler func(*request.Call, *http.Request) (any, error)

// on declares a route, whose operation's types are its schemas. The input is the
// query of a GET or a DELETE, and otherwise the body.
func on[In, Out any](pattern, id, summary string, rule rule, operation func(context.Context, *request.Call, In) (Out, error)) route {
	r := route{
		pattern: pattern, id: id, summary: summary, rule: rule, statuses: []int{http.StatusOK},
		body: reflect.TypeFor[In](), reply: reflect.TypeFor[Out](),
	}
	if r.reply == reflect.TypeFor[wire.None]() {
		r.statuses = []int{http.StatusNoContent}
	}
	inQuery := strings.HasPrefix(pattern, "GET ") || strings.HasPrefix(pattern, "DELETE ")
	if inQuery {
		r.params, r.body = queryParams(r.body), reflect.TypeFor[wire.None]()
	}
	fields := r.params
	r.handle = func(c *request.Call, req *http.Request) (any, error) {
		var in In
		var body any = &in
		if inQuery {
			body = new(wire.None)
		}
		if err := cmp.Or(readBody(req, body), readQuery(req, fields, &in)); err != nil {
			return nil, err
		}
		return operation(req.Context(), c, in)
	}
	return r
}

// foreseen gives a route the operation of its dry run, which takes the same body.
func foreseen[In any](r route, operation func(context.Context, *request.Call, In) (wire.Effects, error)) route {
	r.dryRun = on(r.pattern, r.id, r.summary, r.rule, operation).handle
	return r.takes(param{name: dryRunParam, in: "query", kind: "boolean", doc: "Check the request, change nothing, and answer 200 with its effects."})
}

func (r route) needsRunning() route {
	r.refusedInPause = true
	return r
}

func (r route) answers(statuses ...int) route {
	r.statuses = statuses
	return r
}

func (r route) takes(params ...param) route {
	r.params = slices.Concat(r.params, params)
	return r
}

func (r route) paged() route {
	return r.takes(
		param{name: "limit", in: "query", kind: "integer", doc: "The most items to return: 1 to 1000, and 100 by default."},
		param{name: "cursor", in: "query", kind: "string", doc: "The cursor of the page before."})
}

func (r route) idempotent() route {
	return r.takes(param{name: idempotencyHeader, in: "header", kind: "string", doc: "For 24 hours, the same key has the effect only once."})
}

// rule says what a route needs of its caller. Its zero value admits nobody.
type rule struct {
	scope scope
	anyOf []access.Action
}

type scope string

const (
	scopePublic scope = "public"
	scopeTenant scope = "tenant"
	scopeURL    scope = "path"
	scopeNamed  scope = "named"
)

func public() rule { return rule{scope: scopePublic} }

// onTenant needs one of the actions on the whole tenant.
func onTenant(anyOf ...access.Action) rule { return rule{scopeTenant, anyOf} }

func tenantAdmin() rule { return onTenant(access.Admin) }

// anyAction is enough to see a secret's state, which holds no value.
func anyAction() []access.Action {
	return []access.Action{access.Read, access.Write, access.Rotate, access.Audit}
}

// onPath needs one of the actions on the secret that the URL names.
func onPath(anyOf ...access.Action) rule { return rule{scopeURL, anyOf} }

// onNamed needs one of the actions on a path that only the operation can tell. The
// operation has no actor, and so can do nothing, until it has asked the gate.
func onNamed(anyOf ...access.Action) rule { return rule{scopeNamed, anyOf} }
