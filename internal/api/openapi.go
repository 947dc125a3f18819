package api

import (
	"net/http"
	"reflect"
	"regexp"
	"strconv"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"keyturn/internal/settings"
	"keyturn/internal/wire"
)

const jsonType = "application/json"

func describeAPI(routes []route, kinds settings.Kinds) *huma.OpenAPI {
	schemas := huma.NewMapRegistry(componentRef, huma.DefaultSchemaNamer)
	addCustomSchemas(schemas)
	doc := &huma.OpenAPI{
		OpenAPI: "3.1.0",
		Info:    &huma.Info{Title: "Keyturn", Version: "1", Description: "Rotates secrets on a schedule, and retires the old value after a grace period."},
		Components: &huma.Components{
			Schemas:         schemas,
			SecuritySchemes: map[string]*huma.SecurityScheme{"bearer": {Type: "http", Scheme: "bearer"}},
		},
	}
	for _, r := range routes {
		doc.AddOperation(r.operation(schemas))
	}
	addKindSchemas(schemas, kinds)
	return doc
}

func (r route) operation(schemas huma.Registry) *huma.Operation {
	content := func(t reflect.Type) map[string]*huma.MediaType {
		switch t {
		case reflect.TypeFor[wire.None]():
			return nil
		case reflect.TypeFor[wire.Download]():
			return map[string]*huma.MediaType{"application/octet-stream": {Schema: &huma.Schema{Type: "string", Format: "binary"}}}
		case reflect.TypeFor[wire.PlainText]():
			return map[string]*huma.MediaType{"text/plain": {Schema: &huma.Schema{Type: "string"}}}
		}
		return map[string]*huma.MediaType{jsonType: {Schema: schemas.Schema(t, true, r.id)}}
	}
	method, path, _ := strings.Cut(strings.ReplaceAll(r.pattern, "...}", "}"), " ")
	op := &huma.Operation{
		Method: method, Path: path, OperationID: r.id, Summary: r.summary,
		Responses:  map[string]*huma.Response{"default": {Description: "An error", Content: content(reflect.TypeFor[wire.Failure]())}},
		Extensions: map[string]any{"x-access": map[string]any{"on": r.rule.scope, "any_of": r.rule.anyOf}},
	}
	if r.rule.scope != scopePublic {
		op.Security = []map[string][]string{{"bearer": {}}}
	}
	if body := content(r.body); body != nil {
		op.RequestBody = &huma.RequestBody{Content: body}
	}
	for _, status := range r.statuses {
		op.Responses[strconv.Itoa(status)] = &huma.Response{Description: http.StatusText(status), Content: content(r.reply)}
	}
	if r.dryRun != nil {
		effects := content(reflect.TypeFor[wire.Effects]())
		if usual := op.Responses["200"]; usual != nil {
			effects[jsonType].Schema = &huma.Schema{AnyOf: []*huma.Schema{usual.Content[jsonType].Schema, effects[jsonType].Schema}}
		}
		op.Responses["200"] = &huma.Response{Description: "OK. A dry run answers with its effects.", Content: effects}
	}
	for _, match := range regexp.MustCompile(`\{(\w+)\}`).FindAllStringSubmatch(path, -1) {
		op.Parameters = append(op.Parameters, &huma.Param{Name: match[1], In: "path", Required: true, Schema: &huma.Schema{Type: "string"}})
	}
	for _, p := range r.params {
		op.Parameters = append(op.Parameters, &huma.Param{Name: p.name, In: p.in, Description: p.doc, Schema: &huma.Schema{Type: p.kind}})
	}
	return op
}
