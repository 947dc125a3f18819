package api

import (
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"keyturn/internal/access"
	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
	"keyturn/internal/store"
)

func storeRoutes() []route {
	admin := onTenant(access.Admin)
	return []route{
		on("PUT /v1/stores/{name}", "putStore", "Create or replace a store connection", admin, putConnection),
		on("GET /v1/stores/{name}", "getStore", "Get a store connection", admin, getConnection),
		on("DELETE /v1/stores/{name}", "deleteStore", "Delete a store connection", admin, deleteConnection),
		on("GET /v1/stores", "listStores", "List the store connections", admin, listConnections).paged(),
	}
}

// Connection is a store connection: its name, scheme and allowed prefixes, beside
// the settings of that scheme.
type Connection settings.Object

// Schema implements [huma.SchemaProvider].
func (Connection) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{
		Type: "object", Required: []string{"scheme", "allowed"}, AdditionalProperties: true,
		Properties: map[string]*huma.Schema{
			"name":    {Type: "string"},
			"scheme":  {Type: "string"},
			"allowed": {Type: "array", Items: &huma.Schema{Type: "string"}},
		},
	}
}

func viewConnection(c *catalog.Connection) Connection {
	return Connection(shown(c.Settings).With("name", c.Name).With("scheme", c.Scheme).With("allowed", c.Allowed))
}

func putConnection(c *call, body Connection) (Connection, error) {
	name, fields := c.request.PathValue("name"), settings.Object(body)
	if _, err := secret.ParsePath(name); err != nil || len(name) > 64 || strings.Contains(name, "/") || name == "keyturn" {
		return nil, fault.Invalid.Errorf(`name: must be 1 to 64 characters of A-Z a-z 0-9 _ - . and not "keyturn"`)
	}
	if fields["name"] != nil && fields.Text("name") != name {
		return nil, fault.Invalid.Errorf("name: differs from the name in the URL; omit it")
	}
	connection := store.Connection{
		Name: name, Scheme: strings.ToLower(fields.Text("scheme")), Settings: fields.Without("name", "scheme", "allowed").JSON(),
	}
	if secret.DecodeStrict(fields["allowed"], &connection.Allowed) != nil {
		return nil, fault.Invalid.Errorf(`allowed: must be a list of prefixes, such as ["secret/app/"]`)
	}
	permit := func() error {
		return c.allowOperator("make a connection that uses the deployment's own identity or disk")
	}
	return viewed(viewConnection)(c.Engine.PutConnection(c.ctx, c.by, connection, permit))
}

func getConnection(c *call, _ none) (Connection, error) {
	return viewed(viewConnection)(c.catalog.Connections(c.by.Tenant).Get(c.ctx, c.request.PathValue("name")))
}

func listConnections(c *call, _ none) (List[Connection], error) {
	return pageOf(c, c.catalog.Connections(c.by.Tenant).List, nil, viewConnection)
}

func deleteConnection(c *call, _ none) (none, error) {
	return none{}, c.catalog.Connections(c.by.Tenant).Remove(c.ctx, c.by, c.request.PathValue("name"), nil)
}
