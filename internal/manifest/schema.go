package manifest

import (
	"cmp"
	"encoding/json"
	"slices"

	"keyturn/internal/secret"
	"keyturn/internal/settings"
)

type schema = map[string]any

// Schema returns the manifest's JSON Schema. It is draft 7, which every editor knows.
func Schema(kinds settings.Kinds) []byte {
	root := format(kinds).schema()
	root["$schema"], root["title"] = "http://json-schema.org/draft-07/schema#", "Keyturn manifest"
	root["properties"].(schema)["version"].(schema)["const"] = 1
	sources := schema{
		fromEnv:    schema{"type": "string", "description": "An environment variable's name."},
		fromFile:   schema{"type": "string", "description": "A file's path, from the manifest's folder."},
		fromSecret: schema{"type": "string", "description": "A secret's path, with #KEY for one key of it."},
	}
	reference := schema{"type": "object", "properties": sources, "additionalProperties": false, "minProperties": 1, "maxProperties": 1}
	root["definitions"] = schema{
		"reference":  reference,
		"text":       schema{"anyOf": []schema{{"type": "string"}, definition("reference")}},
		"credential": schema{"anyOf": []schema{{"const": secret.Mask}, definition("reference")}},
		"input":      schema{"anyOf": []schema{definition("credential"), inputReference().schema()}},
	}
	text, _ := json.MarshalIndent(root, "", "  ") // maps, lists and strings always encode
	return append(text, '\n')
}

func definition(name string) schema { return schema{"$ref": "#/definitions/" + name} }

func (s *shape) schema() schema {
	out, fallback := s.bareSchema(), cmp.Or(s.fallback, string(s.serverDefault))
	if out["$ref"] != nil && (s.doc != "" || fallback != "") { // in draft 7 it hides all beside it
		out = schema{"allOf": []schema{out}}
	}
	if s.doc != "" {
		out["description"] = s.doc
	}
	if fallback != "" {
		out["default"] = json.RawMessage(fallback)
	}
	return out
}

func (s *shape) bareSchema() schema {
	switch {
	case s.choices != nil:
		return schema{"enum": s.choices}
	case s.is(referred):
		return definition("credential")
	case s.kind == text:
		return definition("text")
	case s.kind == number:
		return schema{"type": "integer"}
	case s.kind == boolean:
		return schema{"type": "boolean"}
	case s.is(commas):
		return schema{"type": []string{"array", "string"}, "items": s.each.schema()}
	case s.kind == list && s.is(required):
		return schema{"type": "array", "items": s.each.schema(), "minItems": 1}
	case s.kind == list:
		return schema{"type": "array", "items": s.each.schema()}
	case s.kind == anything:
		return schema{}
	case s.each != nil:
		return schema{"type": []string{"object", "null"}, "additionalProperties": s.each.schema()}
	case s.tag == "":
		return recordSchema(s.fields)
	}
	out := recordSchema(s.fields)
	delete(out, "additionalProperties")
	var cases []schema
	for _, variant := range s.variants {
		picked := schema{"properties": schema{s.tag: schema{"const": variant.name}}, "required": []string{s.tag}}
		cases = append(cases, schema{"if": picked, "then": recordSchema(slices.Concat(s.placeholders(), variant.fields))})
		if variant.depending != nil {
			cases = append(cases, vendorCases(variant)...)
		}
	}
	out["allOf"] = cases
	return out
}

// placeholders let the shared fields pass in a variant, without describing them again.
func (s *shape) placeholders() (shared []*shape) {
	for _, field := range s.fields {
		shared = append(shared, freeform(field.name, ""))
	}
	return shared
}

func recordSchema(fields []*shape) schema {
	properties := schema{}
	var needed []string
	for _, field := range fields {
		if properties[field.name] = field.schema(); field.is(required) {
			needed = append(needed, field.name)
		}
	}
	out := schema{"type": []string{"object", "null"}, "properties": properties, "additionalProperties": false}
	if needed != nil {
		out["type"], out["required"] = "object", needed
	}
	return out
}
