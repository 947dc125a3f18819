package access

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"log/slog"
	"strings"

	"keyturn/internal/catalog"
	"keyturn/internal/egress"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
)

// OperatorID is the actor id of the deployment's first token.
const OperatorID = "operator"

// Config is what a gate is made of.
type Config struct {
	Catalog *catalog.Catalog
	// OperatorToken returns the deployment's first token. It is asked at each
	// request that has no other kind, so it should answer from memory.
	OperatorToken func(context.Context) (string, error)
	// ExecutionToken, unless it is "", rotates by URI in the default tenant.
	ExecutionToken string
	// PDP, unless it is nil, must also allow each request.
	PDP *PDP
	// Egress fetches the keys of OIDC issuers.
	Egress *egress.Client
	Log    *slog.Logger
}

// Gate is safe for concurrent use.
type Gate struct {
	Config
	keys keyring
}

// New returns a gate.
func New(c Config) *Gate { return &Gate{c, newKeyring(&c)} }

// Authenticate returns the holder of a bearer token. A failure is not recorded
// in the table, which anyone at all could otherwise fill. byURI says that the request
// is a write by URI, the only one that takes [Config.ExecutionToken].
func (g *Gate) Authenticate(ctx context.Context, bearer string, byURI bool) (Caller, error) {
	if bearer == "" {
		return Caller{}, fault.Unauthenticated.Errorf("send a token in the header Authorization: Bearer TOKEN")
	}
	if byURI && matches(bearer, hash(g.ExecutionToken)) {
		grant := catalog.Grant{Actions: []string{string(Rotate), string(Write)}, Prefixes: []secret.Path{""}}
		return Caller{Kind: "token", ID: "internal-execution", Tenant: catalog.DefaultTenant, Grants: []catalog.Grant{grant}}, nil
	}
	if tenant, id, ok := parseToken(bearer); ok {
		return g.holderOf(ctx, tenant, id, bearer)
	}
	operator, err := g.OperatorToken(ctx)
	if err != nil {
		return Caller{}, fmt.Errorf("get the operator's token: %w", err)
	}
	if operator != "" && matches(bearer, hash(operator)) {
		return Caller{Kind: OperatorID, ID: OperatorID, Tenant: catalog.DefaultTenant, Operator: true}, nil
	}
	if isJWT(bearer) {
		return g.workload(ctx, bearer)
	}
	return Caller{}, errUnknownToken()
}

func errUnknownToken() error {
	return fault.Unauthenticated.Errorf("the token is not valid: it is mistyped, or has been revoked")
}

func hash(token string) []byte {
	sum := sha256.Sum256([]byte(token))
	return sum[:]
}

func matches(token string, sum []byte) bool { return subtle.ConstantTimeCompare(hash(token), sum) == 1 }

// Request is one call by a known caller.
type Request struct {
	Caller
	RequestID string
	// Route is the method and the pattern, with nothing of the caller's in it.
	Route string
}

// Need is what a request must be allowed.
type Need struct {
	// AnyOf lists the actions of which one is enough. The first is the request's purpose.
	AnyOf []Action
	// Path is "" for the whole tenant.
	Path secret.Path
	// URI, if set, is how the caller named it.
	URI string
	// Unnamed keeps Path out of a refusal, as the caller gave only an id.
	Unnamed bool
	// Within is content with any part of Path. The answer must then be filtered
	// with [Caller.May].
	Within bool
	// OperatorFor, if set, names a thing that only the operator may do.
	OperatorFor string
}

// Authorize returns the actor for a request that may go on, and records one that may not.
func (g *Gate) Authorize(ctx context.Context, r Request, need Need) (catalog.Actor, error) {
	actor := catalog.Actor{Tenant: r.Tenant, ID: r.ID, Name: r.Name, RequestID: r.RequestID}
	if why := r.lacks(need); why != "" {
		return catalog.Actor{}, g.deny(ctx, r, actor, need, why)
	}
	if g.PDP != nil {
		var err error
		if actor.DecisionID, err = g.PDP.ask(ctx, r, need); err != nil {
			return catalog.Actor{}, g.deny(ctx, r, actor, need, "the request is refused, as the policy decision point "+err.Error())
		}
	}
	return actor, nil
}

// Screen refuses, as Authorize does, a caller who could not be allowed the need.
// It lets nobody in: it is for turning a request away before its body is read.
func (g *Gate) Screen(ctx context.Context, r Request, need Need) error {
	if why := r.lacks(need); why != "" {
		return g.deny(ctx, r, catalog.Actor{Tenant: r.Tenant, ID: r.ID, Name: r.Name, RequestID: r.RequestID}, need, why)
	}
	return nil
}

// lacks says why the caller's grants fall short, or returns "".
func (c Caller) lacks(need Need) string {
	switch {
	case need.OperatorFor != "" && !c.Operator:
		return "only the operator may " + need.OperatorFor
	case c.May(need.Path, need.AnyOf...), need.Within && c.mayWithin(need.Path, need.AnyOf...):
		return ""
	}
	names := make([]string, len(need.AnyOf))
	for i, action := range need.AnyOf {
		names[i] = string(action)
	}
	why := "this needs the action " + strings.Join(names, " or ")
	switch {
	case need.URI != "": // which does not tell whose it is
		why += " on the secret that the URI belongs to, or on the whole tenant"
	case need.Unnamed:
		why += " on the secret that it belongs to"
	case need.Path != "":
		why += fmt.Sprintf(" on %q", need.Path)
	case !need.Within:
		why += " on the whole tenant"
	}
	return why + ", which the token does not have"
}

func (g *Gate) deny(ctx context.Context, r Request, actor catalog.Actor, need Need, why string) error {
	event := catalog.Event{
		Type: catalog.AccessDenied, Actor: actor, Path: need.Path,
		Detail: catalog.Detail{Needed: string(need.AnyOf[0]), Route: r.Route, URI: need.URI, Error: why},
	}
	// A caller who hangs up is on record all the same.
	if err := g.Catalog.Record(context.WithoutCancel(ctx), event); err != nil {
		return fmt.Errorf("record a denial: %w", err)
	}
	return fault.Denied.Errorf("%s", why)
}

// Enter moves a request into the tenant that a field names. Only the operator
// may name one other than its own.
func (g *Gate) Enter(ctx context.Context, r Request, field, tenant string) (Request, error) {
	if tenant == "" || tenant == r.Tenant {
		return r, nil
	}
	if err := g.Screen(ctx, r, Need{AnyOf: []Action{Admin}, OperatorFor: "name another tenant"}); err != nil {
		return r, err
	}
	if !isTenant(tenant) {
		return r, fault.Invalid.Errorf("%s: must be 1 to 63 characters of A-Z a-z 0-9 _ -", field)
	}
	r.Tenant = tenant
	return r, nil
}

func isTenant(name string) bool {
	_, err := secret.ParsePath(name)
	return err == nil && len(name) <= 63 && !strings.ContainsAny(name, "./")
}
