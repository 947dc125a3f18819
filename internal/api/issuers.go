package api

import (
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"keyturn/internal/access"
	"keyturn/internal/catalog"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
)

func issuerRoutes() []route {
	const all, one = " /v1/issuers", " /v1/issuers/{id}"
	admin := onTenant(access.Admin)
	return []route{
		on("POST"+all, "createIssuer", "Trust an OIDC issuer", admin, saveIssuer).answers(http.StatusCreated),
		on("GET"+all, "listIssuers", "List the trusted issuers", admin, listIssuers).paged(),
		on("GET"+one, "getIssuer", "Get a trusted issuer", admin, getIssuer),
		on("PATCH"+one, "editIssuer", "Edit a trusted issuer", admin, saveIssuer),
		on("DELETE"+one, "deleteIssuer", "Stop trusting an issuer", admin, deleteIssuer),
	}
}

// Issuer is an OIDC provider whose tokens the tenant takes.
type Issuer struct {
	ID        string          `json:"id"`
	Name      string          `json:"name"`
	Issuer    string          `json:"issuer"`
	Audience  string          `json:"audience"`
	KeysURL   *string         `json:"jwks_url"`
	Keys      json.RawMessage `json:"jwks"`
	Rules     []ClaimRule     `json:"rules" nullable:"false"`
	CreatedAt time.Time       `json:"created_at"`
}

// ClaimRule grants actions to the tokens whose claims match.
type ClaimRule struct {
	Claims   map[string]string `json:"claims" doc:"All must match. A * stands for any run of characters."`
	Actions  []string          `json:"actions" nullable:"false"`
	Prefixes []string          `json:"prefixes" nullable:"false"`
}

func viewIssuer(i *catalog.Issuer) Issuer {
	rules := mapped(i.Rules, func(r catalog.Rule) ClaimRule {
		return ClaimRule{r.Claims, r.Actions, mapped(r.Prefixes, func(p secret.Path) string { return string(p) })}
	})
	return Issuer{i.ID, i.Name, i.URL, i.Audience, settings.OrNull(i.KeysURL), i.Keys, rules, i.CreatedAt}
}

type issuerEdit struct {
	Name     optional[string]      `json:"name,omitempty" doc:"Required at first, and unique in the tenant."`
	Issuer   optional[string]      `json:"issuer,omitempty" doc:"The tokens' iss, exactly."`
	Audience optional[string]      `json:"audience,omitempty" doc:"The tokens' aud. With one issuer, each tenant has its own."`
	KeysURL  optional[string]      `json:"jwks_url,omitempty" doc:"In place of discovery."`
	Keys     optional[object]      `json:"jwks,omitempty" doc:"The key set itself, for an issuer that Keyturn cannot reach."`
	Rules    optional[[]ClaimRule] `json:"rules,omitempty"`
}

func (body issuerEdit) apply(issuer *catalog.Issuer) error {
	body.Name.assign(&issuer.Name, "")
	body.Issuer.assign(&issuer.URL, "")
	body.Audience.assign(&issuer.Audience, "")
	body.KeysURL.assign(&issuer.KeysURL, "")
	if body.Keys.null {
		issuer.Keys = nil
	} else if body.Keys.set {
		issuer.Keys = settings.Object(body.Keys.value).JSON()
	}
	if body.Rules.set {
		issuer.Rules = nil
	}
	for i, rule := range body.Rules.value {
		grant, err := access.ParseGrant(rule.Actions, rule.Prefixes)
		if err != nil {
			return fmt.Errorf("rules[%d].%w", i, err)
		}
		issuer.Rules = append(issuer.Rules, catalog.Rule{Claims: rule.Claims, Grant: grant})
	}
	return checkName(issuer.Name)
}

func saveIssuer(c *call, body issuerEdit) (Issuer, error) {
	return viewed(viewIssuer)(c.Gate.SaveIssuer(c.ctx, c.who, c.by, c.id(), body.apply))
}

func getIssuer(c *call, _ none) (Issuer, error) {
	return viewed(viewIssuer)(c.catalog.Issuers(c.by.Tenant).Get(c.ctx, c.id()))
}

func listIssuers(c *call, _ none) (List[Issuer], error) {
	return pageOf(c, c.catalog.Issuers(c.by.Tenant).List, nil, viewIssuer)
}

func deleteIssuer(c *call, _ none) (none, error) {
	return none{}, c.Gate.DeleteIssuer(c.ctx, c.by, c.id())
}
