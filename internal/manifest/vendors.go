package manifest

import (
	"context"

	"keyturn/internal/settings"
)

// vendorShapes returns the fields of one vendor strategy. Its definition says which inputs there
// are, and which of them are credentials.
func vendorShapes(kind settings.Kind, strategy *node) []*shape {
	given := settings.Object{}
	for _, field := range strategy.all() {
		given[field.name] = field.reveal()
	}
	shapes := shapesOf(kind.FieldsFor(given))
	named(shapes, "definition").with(templated)
	inputs := named(shapes, "inputs")
	for i, inPlace := range kind.FieldsFor(given.Without("inputs")).Named("inputs").Settings {
		if input := inputs.fields[i]; inPlace.Role == settings.Credential && !input.is(sealed) {
			inputs.fields[i] = inputReference().with(input.traits | logsIn)
			inputs.fields[i].name = input.name
		}
	}
	if n := strategy.get("definition"); n != nil && n.shape == nil { // it has yet to be checked, and may have references
		inputs.with(postponed)
	}
	return shapes
}

// checkPostponed checks the inputs of a definition that the file gives, and reports whether all is well.
func (p *planner) checkPostponed(ctx context.Context, strategy *node) bool {
	inputs := strategy.get("inputs")
	if inputs == nil || !inputs.shape.is(postponed) {
		return true
	}
	if !p.resolve(ctx, strategy.get("definition")) {
		return false
	}
	var c checker
	fields, _ := strategy.shape.fieldsFor(strategy)
	c.check(inputs, named(fields, "inputs"))
	p.problems = append(p.problems, c.problems...)
	return len(c.problems) == 0
}

// adminsIn returns the paths of the secrets that a strategy reads at each use.
func adminsIn(strategy *node) (paths []*node) {
	if n := strategy.get("admin").get("secret"); n != nil {
		paths = append(paths, n)
	}
	for _, input := range strategy.get("inputs").all() {
		if n := input.get("secret"); n != nil && input.shape.is(logsIn) {
			paths = append(paths, n)
		}
	}
	return paths
}

// inputReference is a secret input that the server reads at each use.
func inputReference() *shape {
	return record("", "",
		word("secret", "The path of a secret that holds the credential."),
		onOff("self", "The secret's own current key makes its successor."),
		word("key", "One key of that value."))
}

// vendorCases describe the inputs of each built-in vendor to an editor.
func vendorCases(variant *shape) (cases []schema) {
	for _, name := range named(variant.fields, "vendor").choices {
		inputs := named(variant.depending((&node{kind: object}).add("vendor", textNode(name))), "inputs")
		described := recordSchema(inputs.fields)
		for _, input := range inputs.fields {
			if input.is(referred) {
				described["properties"].(schema)[input.name].(schema)["allOf"] = []schema{definition("input")}
			}
		}
		cases = append(cases, schema{
			"if":   schema{"properties": schema{"vendor": schema{"const": name}}, "required": []string{"vendor"}},
			"then": schema{"properties": schema{"inputs": described}},
		})
	}
	return cases
}
