package api

import (
	"context"
	"maps"
	"reflect"

	"github.com/danielgtaylor/huma/v2"

	"keyturn/internal/ops/request"
	"keyturn/internal/settings"
	"keyturn/internal/wire"
)

const (
	componentRef     = "#/components/schemas/"
	strategySchema   = "Strategy"
	connectionSchema = "Connection"
)

// kindRoutes tell of the build, and nothing of any tenant's.
func kindRoutes(kinds settings.Kinds) []route {
	list := func(all []settings.Kind) func(context.Context, *request.Call, wire.None) (wire.List[settings.Kind], error) {
		return func(ctx context.Context, c *request.Call, _ wire.None) (wire.List[settings.Kind], error) {
			return wire.List[settings.Kind]{Data: all}, c.AllowAnywhere(ctx)
		}
	}
	anyone := onNamed(anyAction()...)
	return []route{
		on("GET /v1/strategies", "listStrategies", "Describe each strategy and its settings", anyone, list(kinds.Strategies)),
		on("GET /v1/store-kinds", "listStoreKinds", "Describe each kind of store and its settings", anyone, list(kinds.Stores)),
	}
}

func vendorRoutes(builtIn func() ([]wire.Vendor, error)) []route {
	list := func(ctx context.Context, c *request.Call, _ wire.None) (list wire.List[wire.Vendor], err error) {
		if err = c.AllowAnywhere(ctx); err == nil {
			list.Data, err = builtIn()
		}
		return list, err
	}
	return []route{on("GET /v1/vendors", "listVendors", "Describe each built-in vendor definition", onNamed(anyAction()...), list)}
}

// addKindSchemas puts the settings of each strategy and store in the OpenAPI document.
func addKindSchemas(r huma.Registry, kinds settings.Kinds) {
	r.Map()[strategySchema] = oneOfKinds(kinds.Strategies, "type", nil)
	r.Map()[connectionSchema] = oneOfKinds(kinds.Stores, "scheme", map[string]*huma.Schema{"name": {Type: "string"}})
	for _, holder := range []reflect.Type{reflect.TypeFor[wire.SecretEdit](), reflect.TypeFor[wire.Description](), reflect.TypeFor[wire.CheckRequest]()} {
		r.Schema(holder, false, "").Properties["strategy"].AnyOf = []*huma.Schema{{Ref: componentRef + strategySchema}, {Type: "null"}}
	}
}

// oneOfKinds returns the schema of an object in which the member called tag names its kind.
func oneOfKinds(kinds []settings.Kind, tag string, shared map[string]*huma.Schema) *huma.Schema {
	all := &huma.Schema{}
	for _, kind := range kinds {
		one := groupSchema(kind.Settings)
		one.Title, one.Description, one.Required = kind.Title, kind.Help, append(one.Required, tag)
		one.Properties[tag] = &huma.Schema{Type: "string", Enum: []any{kind.Name}}
		maps.Copy(one.Properties, shared)
		all.OneOf = append(all.OneOf, one)
	}
	return all
}

func groupSchema(fields settings.Fields) *huma.Schema {
	group := &huma.Schema{Type: "object", Properties: map[string]*huma.Schema{}}
	for _, s := range fields {
		if group.Properties[s.Name] = settingSchema(s); s.Required {
			group.Required = append(group.Required, s.Name)
		}
	}
	return group
}

func settingSchema(s settings.Setting) *huma.Schema {
	schema := &huma.Schema{}
	switch s.Type {
	case settings.Group:
		schema = groupSchema(s.Settings)
	case settings.List:
		schema.Type, schema.Items = "array", &huma.Schema{Type: "string"}
	case settings.String, settings.Integer, settings.Boolean:
		schema.Type = string(s.Type)
	}
	schema.Description, schema.Nullable = s.Help, schema.Type != "" && !s.Required && s.Choices == nil
	for _, choice := range s.Choices {
		schema.Enum = append(schema.Enum, choice)
	}
	if s.Default != nil {
		schema.Default = s.Default
	}
	if s.Role == settings.Credential && s.Type == settings.String {
		schema.Format = "password"
	}
	return schema
}
