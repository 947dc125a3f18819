package api

import (
	"encoding/json"
	"reflect"

	"github.com/danielgtaylor/huma/v2"

	"keyturn/internal/secret"
	"keyturn/internal/wire"
)

// addCustomSchemas describes the wire types that have their own JSON encoding. It
// is here so that package wire, which every function links, needs no OpenAPI library.
func addCustomSchemas(r huma.Registry) {
	describeAs[secret.Value, json.RawMessage](r)
	describeAs[wire.StoreVersion, json.RawMessage](r)
	describeAs[wire.Object, objectSchema](r)
	describeAs[wire.Durations, durationsSchema](r)
	describeAs[wire.Connection, connectionRef](r)
	describeOptional[bool](r)
	describeOptional[int](r)
	describeOptional[string](r)
	describeOptional[[]string](r)
	describeOptional[map[string]string](r)
	describeOptional[json.RawMessage](r)
	describeOptional[secret.Duration](r)
	describeOptional[wire.Durations](r)
	describeOptional[wire.Object](r)
	describeOptional[wire.Filters](r)
	describeOptional[[]wire.ClaimRule](r)
}

func describeAs[T, Schema any](r huma.Registry) {
	r.RegisterTypeAlias(reflect.TypeFor[T](), reflect.TypeFor[Schema]())
}

func describeOptional[T any](r huma.Registry) { describeAs[wire.Optional[T], orNullSchema[T]](r) }

type (
	orNullSchema[T any] struct{}
	connectionRef       struct{}
	objectSchema        struct{}
	durationsSchema     struct{}
)

func (orNullSchema[T]) Schema(r huma.Registry) *huma.Schema {
	return &huma.Schema{AnyOf: []*huma.Schema{r.Schema(reflect.TypeFor[T](), true, ""), {Type: "null"}}}
}

func (objectSchema) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{Type: "object", AdditionalProperties: true}
}

func (durationsSchema) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{AnyOf: []*huma.Schema{{Type: "string"}, {Type: "array", Items: &huma.Schema{Type: "string"}}}}
}

func (connectionRef) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{Ref: componentRef + connectionSchema}
}
