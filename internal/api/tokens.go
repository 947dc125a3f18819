package api

import (
	"cmp"
	"net/http"
	"time"

	"keyturn/internal/access"
	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
)

func tokenRoutes() []route {
	admin := onNamed(access.Admin)
	return []route{
		on("POST /v1/tokens", "createToken", "Make a token", admin, createToken).answers(http.StatusCreated),
		on("GET /v1/tokens", "listTokens", "List the tokens that the caller manages", admin, listTokens).paged().
			takes(query("tenant", "string", "Another tenant, for the operator.")),
		on("DELETE /v1/tokens/{id}", "revokeToken", "Revoke a token", admin, revokeToken),
	}
}

// Token is a bearer token's rights.
type Token struct {
	ID        string        `json:"id"`
	Token     string        `json:"token,omitempty" doc:"Shown once, when it is made."`
	Name      string        `json:"name"`
	Tenant    string        `json:"tenant"`
	Actions   []string      `json:"actions" nullable:"false"`
	Prefixes  []secret.Path `json:"prefixes" nullable:"false"`
	CreatedBy string        `json:"created_by"`
	CreatedAt time.Time     `json:"created_at"`
	ExpiresAt *time.Time    `json:"expires_at"`
}

func viewToken(t *catalog.Token) Token {
	return Token{access.TokenID(t), "", t.Name, t.Tenant, t.Actions, t.Prefixes, t.CreatedBy, t.CreatedAt, timeOrNull(t.ExpiresAt)}
}

type tokenRequest struct {
	Name      string           `json:"name"`
	Tenant    string           `json:"tenant,omitempty" doc:"Only the operator names another."`
	Actions   []string         `json:"actions" enum:"read,write,rotate,audit,admin"`
	Prefixes  []string         `json:"prefixes" doc:"Each matches whole segments. The empty string is the whole tenant."`
	ExpiresIn *secret.Duration `json:"expires_in,omitempty" doc:"By default it expires with the caller's own token."`
}

func createToken(c *call, body tokenRequest) (Token, error) {
	grant, err := access.ParseGrant(body.Actions, body.Prefixes)
	if err = cmp.Or(checkName(body.Name), err); err != nil {
		return Token{}, err
	}
	var lifetime time.Duration
	if body.ExpiresIn != nil {
		if lifetime = body.ExpiresIn.Std(); lifetime == 0 {
			return Token{}, fault.Invalid.Errorf("expires_in: must be longer than 0s; omit it for a token that does not expire")
		}
	}
	if c.who, err = c.Gate.Enter(c.ctx, c.who, "tenant", body.Tenant); err != nil {
		return Token{}, err
	}
	token, bearer, err := c.Gate.Issue(c.ctx, c.who, body.Name, grant, lifetime)
	if c.authorized = err == nil; err != nil { // Issue is part of the gate
		return Token{}, err
	}
	view := viewToken(token)
	view.Token = bearer
	return view, nil
}

func listTokens(c *call, _ none) (list List[Token], err error) {
	if c.who, err = c.Gate.Enter(c.ctx, c.who, "tenant", c.query.Get("tenant")); err != nil {
		return list, err
	}
	if err := c.need(access.Need{AnyOf: c.route.rule.anyOf, Within: true}); err != nil {
		return list, err
	}
	keep := func(t *catalog.Token) (bool, error) { return c.who.Manages(t.Grant), nil }
	return pageOf(c, c.catalog.Tokens(c.by.Tenant).List, keep, viewToken)
}

func revokeToken(c *call, _ none) (none, error) {
	err := c.Gate.Revoke(c.ctx, c.who, c.id())
	c.authorized = err == nil // Revoke is part of the gate
	return none{}, err
}
