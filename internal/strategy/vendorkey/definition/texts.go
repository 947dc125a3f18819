package definition

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"keyturn/internal/secret"
	"keyturn/internal/secret/template"
)

// text is one template of a definition, and the field that has it.
type text struct{ field, source string }

// names returns the names that it refers to. One that does not parse has none.
func (t text) names() (names []string) {
	parsed, _ := template.Parse(t.source)
	for _, ref := range parsed.Refs() {
		names = append(names, ref.Name)
	}
	return names
}

// UsesSecret reports whether a template refers to a secret input.
func (d *Definition) UsesSecret(source string) bool {
	return slices.ContainsFunc(text{source: source}.names(), func(name string) bool {
		input := d.Inputs.Named(name)
		return input != nil && input.Secret
	})
}

// namesIn returns the names that these parts of the definition refer to.
func (d *Definition) namesIn(parts ...string) (names []string) {
	for _, part := range parts {
		for _, t := range d.textsOf(part) {
			names = append(names, t.names()...)
		}
	}
	return names
}

func (d *Definition) textsOf(part string) (texts []text) {
	step := map[string]Step{"create": d.Create, "revoke": d.Revoke}[part]
	for i := range step {
		texts = append(texts, step[i].texts(step.Field(part, i))...)
	}
	switch {
	case part == "headers":
		return mapTexts(part, d.Headers)
	case part == "login":
		return d.Login.texts(part)
	case part == "verify":
		return d.Verify.texts(part)
	case part == "list" && d.List != nil:
		return append(d.List.texts(part), d.List.Each.texts("list.each")...)
	}
	return texts
}

// texts returns the templates of the request.
func (c *Call) texts(at string) []text {
	if c == nil {
		return nil
	}
	return slices.Concat([]text{{at + ".path", c.Path}}, mapTexts(at+".headers", c.Headers), mapTexts(at+".form", c.Form),
		jsonTexts(at+".body", c.Body), c.Login.texts(at+".login"))
}

func (l *Login) texts(at string) []text {
	switch {
	case l == nil:
		return nil
	case l.Basic != nil:
		return mapTexts(at+".basic", map[string]string{"username": l.Basic.Username, "password": l.Basic.Password})
	case l.OAuth2 != nil:
		o := l.OAuth2
		return mapTexts(at+".oauth2", map[string]string{"url": o.URL, "client_id": o.ClientID, "client_secret": o.ClientSecret, "scope": o.Scope})
	case l.Google != nil:
		return mapTexts(at+".google", map[string]string{"url": l.Google.URL, "key": l.Google.Key, "scope": l.Google.Scope})
	}
	return nil
}

func mapTexts(at string, sources map[string]string) (texts []text) {
	for _, name := range slices.Sorted(maps.Keys(sources)) {
		texts = append(texts, text{at + "." + name, sources[name]})
	}
	return texts
}

// jsonTexts returns every string in a JSON value, but for its keys.
func jsonTexts(at string, raw json.RawMessage) (texts []text) {
	v, _ := secret.ParseValue(raw)
	var items []json.RawMessage
	if v.IsString() {
		return []text{{at, v.RevealText()}}
	} else if json.Unmarshal(raw, &items) == nil {
		for i, item := range items {
			texts = append(texts, jsonTexts(fmt.Sprintf("%s[%d]", at, i), item)...)
		}
	}
	for key, field := range v.Fields() {
		texts = append(texts, jsonTexts(at+"."+key, field.Reveal())...)
	}
	return texts
}
