package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"keyturn/internal/app"
	"keyturn/internal/settings"
	"keyturn/internal/strategy/vendorkey/definition"
)

const vendorType = "vendor"

// vendorStrategy returns the strategy that --vendor names, with no input yet.
func (s *session) vendorStrategy(name string) (json.RawMessage, error) {
	file, isFile := strings.CutPrefix(name, "@")
	switch {
	case !isFile && strings.ContainsAny(name, `./\`):
		return nil, withHint(misuse("--vendor takes the name of a built-in vendor"), "for a file, write --vendor @%s", name)
	case !isFile:
		return settings.Encode(fields{"type": vendorType, "vendor": name}), nil // a newer server may have one that this build lacks
	}
	_, text, err := s.readDefinition(file)
	return settings.Encode(fields{"type": vendorType, "definition": text}), err
}

// readDefinition checks a file, and prints each of its problems as FILE:LINE.
func (s *session) readDefinition(file string) (*definition.Definition, json.RawMessage, error) {
	source, err := readText(s.cmd, file)
	if err != nil {
		return nil, nil, err
	}
	d, err := definition.Parse([]byte(source))
	if problems, ok := errors.AsType[definition.Problems](err); ok {
		for _, p := range problems {
			line := max(p.Line, 1)
			p.Line = 0
			s.note("%s:%d: %s", inputName(file), line, p)
		}
		return nil, nil, fmt.Errorf("%s has %s", inputName(file), counted(len(problems), "problem", "problems"))
	}
	text, err := definition.ToJSON([]byte(source))
	return d, text, err
}

// assignInputs is assign for a vendor strategy, in which an input goes by its bare name too.
func (s *session) assignInputs(strategy settings.Object, pairs []string) (_ settings.Object, err error) {
	kind, _ := settings.Find(app.Kinds().Strategies, vendorType)
	var ofInputs []string
	for _, pair := range pairs { // the strategy's own settings first, as they say which inputs there are
		key, _, _ := strings.Cut(pair, "=")
		if key = strings.TrimSuffix(key, ":"); key != "type" && kind.Settings.Named(key) == nil {
			ofInputs = append(ofInputs, strings.TrimPrefix(pair, "inputs."))
		} else if strategy, err = s.assign(strategy, []string{pair}, kind.Settings...); err != nil {
			return nil, err
		}
	}
	if ofInputs == nil {
		return strategy, nil
	}
	inputs, _ := settings.Parse(strategy["inputs"]) // what is no object is replaced
	described, declared := kind.FieldsFor(strategy.Without("inputs")).Named("inputs").Settings, inputsOf(strategy)
	for _, pair := range ofInputs {
		if inputs, err = s.assignInput(inputs, pair, described, declared); err != nil {
			return nil, err
		}
	}
	return strategy.With("inputs", inputs), nil
}

func (s *session) assignInput(inputs settings.Object, pair string, described settings.Fields, declared definition.Inputs) (settings.Object, error) {
	key, _, _ := strings.Cut(pair, "=")
	name, member, _ := strings.Cut(strings.TrimSuffix(key, ":"), ".")
	input := declared.Named(name)
	if other := map[string]string{"secret": "self", "self": "secret"}[member]; other != "" && (input == nil || input.Secret) {
		reference, _ := settings.Parse(inputs[name]) // a mask is no object, and is replaced
		inputs = inputs.With(name, reference.Without(other))
		described = settings.Fields{{Name: name + ".self", Type: settings.Boolean}}
	}
	inputs, err := s.assign(inputs, []string{pair}, described...)
	// These are types that a setting cannot have, so their text is still a string.
	if text := inputs.Text(name); input != nil && !input.Takes(inputs[name]) && json.Valid([]byte(text)) && input.Takes([]byte(text)) {
		inputs = inputs.With(name, json.RawMessage(text))
	} else if text != "" && input != nil && input.Type == "array" {
		items, _ := typed(name, text, &settings.Setting{Type: settings.List}) // any text is a list
		inputs = inputs.With(name, items)
	}
	return inputs, err
}

// inputsOf returns none if the strategy's definition is not one that this build can read.
func inputsOf(strategy settings.Object) definition.Inputs {
	builtIn, _ := definition.BuiltIn(strategy.Text("vendor"))
	asText, _ := definition.Parse([]byte(strategy.Text("definition")))
	asObject, _ := definition.FromJSON(strategy["definition"])
	if found := slices.DeleteFunc([]*definition.Definition{builtIn, asText, asObject}, func(d *definition.Definition) bool { return d == nil }); len(found) > 0 {
		return found[0].Inputs
	}
	return nil
}
