package definition

import (
	"encoding/json"
	"reflect"
	"strings"

	"keyturn/internal/secret"
)

type schema = map[string]any

// Schema returns the JSON Schema of a definition, for editors. It is draft 7, which they all know.
// It has the fields and their types; [Parse] checks more.
func Schema() []byte {
	shared := schema{}
	root := recordSchema(reflect.TypeFor[Definition](), shared)
	root["$schema"], root["title"], root["definitions"] = "http://json-schema.org/draft-07/schema#", "Keyturn vendor definition", shared
	root["required"] = []string{"create", "revoke"}
	text, _ := json.MarshalIndent(root, "", "  ") // maps, lists and strings always encode
	return append(text, '\n')
}

// schemaOf adds each struct to shared, and refers to it there.
func schemaOf(t reflect.Type, shared schema) schema {
	switch {
	case t == reflect.TypeFor[json.RawMessage]():
		return schema{}
	case t == reflect.TypeFor[Inputs]():
		return schema{"type": "object", "propertyNames": schema{"pattern": inputName.String()}, "additionalProperties": schemaOf(t.Elem(), shared)}
	case t == reflect.TypeFor[Step]():
		call := schemaOf(t.Elem(), shared)
		return schema{"anyOf": []schema{call, {"type": "array", "items": call, "minItems": 1, "maxItems": maxCalls}}}
	case t == reflect.TypeFor[secret.Duration](), t.Kind() == reflect.String:
		return schema{"type": "string"}
	case t.Kind() == reflect.Int:
		return schema{"type": "integer"}
	case t.Kind() == reflect.Bool:
		return schema{"type": "boolean"}
	case t.Kind() == reflect.Map:
		return schema{"type": "object", "additionalProperties": schemaOf(t.Elem(), shared)}
	case t.Kind() == reflect.Pointer:
		return schemaOf(t.Elem(), shared)
	}
	if shared[t.Name()] == nil {
		shared[t.Name()] = recordSchema(t, shared)
	}
	return schema{"allOf": []schema{{"$ref": "#/definitions/" + t.Name()}}} // in draft 7, $ref hides a description beside it
}

func recordSchema(t reflect.Type, shared schema) schema {
	properties := schema{}
	record := schema{"type": "object", "properties": properties, "additionalProperties": false}
	var required []string
	for _, field := range reflect.VisibleFields(t) {
		name, optional := strings.CutSuffix(field.Tag.Get("json"), ",omitempty")
		if field.Anonymous || name == "-" || name == "" {
			continue
		}
		property := schemaOf(field.Type, shared)
		if doc := field.Tag.Get("doc"); doc != "" {
			property["description"] = doc
		}
		if choices := field.Tag.Get("enum"); choices != "" {
			property["enum"] = strings.Split(choices, ",")
		}
		if properties[name] = property; !optional {
			required = append(required, name)
			record["required"] = required
		}
	}
	return record
}
