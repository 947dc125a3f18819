// Package vendorkey is the strategy "vendor": it rotates a vendor's API key by
// making the HTTP calls that a [definition.Definition] describes.
package vendorkey

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"keyturn/internal/egress"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/vendorkey/definition"
)

type config struct {
	Vendor     string                  `json:"vendor" is:"address" help:"The name of a built-in definition."`
	Definition json.RawMessage         `json:"definition" is:"address,multiline" help:"Or a definition of your own, as an object or as YAML text. It is not sealed."`
	Address    string                  `json:"address" is:"address" example:"https://api.example.com" help:"The API's base URL, in place of the definition's."`
	Inputs     map[string]secret.Value `json:"inputs" is:"address" help:"What the definition asks for. A secret input may be {\"secret\": PATH} or {\"self\": true}."`
}

// Kind returns the strategy "vendor".
func Kind(client *egress.Client, now func() time.Time) strategy.Kind {
	fields := settings.Describe[config]()
	fields.Named("vendor").Choices = definition.Names()
	return strategy.Kind{
		Type: "vendor", Title: "Vendor's API key", Help: "Creates, verifies and revokes a key through the vendor's own API.",
		Fields: fields, Checks: true,
		FieldsFor: func(given settings.Object) settings.Fields { return withInputs(fields, given) },
		Open: func(given settings.Object) (strategy.Strategy, error) {
			var c config
			if err := fields.Decode(given.JSON(), &c); err != nil {
				return nil, err
			}
			return c.open(client, now)
		},
	}
}

func definitionIn(name string, given json.RawMessage) (d *definition.Definition, err error) {
	var source string
	switch inPlace := given != nil && string(given) != "null"; {
	case inPlace == (name != ""):
		return nil, fault.Invalid.Errorf("vendor: give either the name of a built-in one (%s), or a definition", strings.Join(definition.Names(), ", "))
	case !inPlace:
		return definition.BuiltIn(name)
	case json.Unmarshal(given, &source) == nil:
		d, err = definition.Parse([]byte(source))
	default:
		d, err = definition.FromJSON(given)
	}
	if problems, ok := errors.AsType[definition.Problems](err); ok && problems[0].Line == 0 && problems[0].Field != "" {
		return nil, fmt.Errorf("definition.%w", err)
	} else if err != nil {
		return nil, fmt.Errorf("definition: %w", err)
	}
	return d, nil
}

// withInputs describes the inputs of the definition that these settings name. Every
// input binds the stored credentials, as each says what is done with them.
func withInputs(fields settings.Fields, given settings.Object) settings.Fields {
	d, err := definitionIn(given.Text("vendor"), given["definition"])
	if err != nil {
		return fields // opening these settings fails, and says why
	}
	fields = slices.Clone(fields)
	group := fields.Named("inputs")
	group.Type, group.Role = settings.Group, ""
	for _, input := range d.Inputs {
		s := Describe(input)
		if value, _ := secret.ParseValue(given.Get("inputs." + input.Name)); input.Secret && isReference(value) {
			s.Type, s.Role = settings.JSON, settings.Address
		}
		group.Settings = append(group.Settings, s)
	}
	return fields
}

// Describe returns an input as a setting.
func Describe(input definition.Input) settings.Setting {
	types := map[string]settings.Type{"string": settings.String, "integer": settings.Integer, "boolean": settings.Boolean, "list": settings.List}
	s := settings.Setting{
		Name: input.Name, Label: strings.ToUpper(input.Name[:1]) + strings.ReplaceAll(input.Name[1:], "_", " "), Help: input.Help,
		Type: cmp.Or(types[input.Type], settings.JSON), Default: input.Default, Required: input.Default == nil, Role: settings.Address,
	}
	if input.Secret {
		s.Role = settings.Credential
	}
	return s
}

// reference is a secret input that is not given in place.
type reference struct {
	// Secret is the path of a secret that is read at each use.
	Secret string `json:"secret"`
	// Self means this secret's own current value.
	Self bool `json:"self"`
	// Key picks one key of either.
	Key string `json:"key"`
}

func isReference(v secret.Value) bool {
	for key := range v.Fields() {
		if key != "secret" && key != "self" && key != "key" {
			return false
		}
	}
	_, path := v.Field("secret")
	_, self := v.Field("self")
	return path || self
}

func (c config) open(client *egress.Client, now func() time.Time) (strategy.Strategy, error) {
	d, err := definitionIn(c.Vendor, c.Definition)
	if err != nil {
		return nil, err
	}
	v := &vendor{Definition: d, client: client, now: now, inputs: map[string]secret.Value{}, references: map[string]reference{}}
	if v.address, err = addressOf(client, cmp.Or(c.Address, d.Address)); err != nil {
		return nil, fmt.Errorf("address: %w", err)
	}
	var names []string
	for _, input := range d.Inputs {
		names = append(names, input.Name)
	}
	for _, name := range slices.Sorted(maps.Keys(c.Inputs)) {
		if !slices.Contains(names, name) {
			return nil, secret.UnknownField("inputs", name, names)
		}
	}
	for _, input := range d.Inputs {
		if err := v.take(input, c.Inputs[input.Name]); err != nil {
			return nil, fmt.Errorf("inputs.%s: %w", input.Name, err)
		}
	}
	place := []string{cmp.Or(c.Vendor, d.Title, "no title")}
	for _, name := range d.Places() {
		place = append(place, name+"="+v.inputs[name].RevealText())
	}
	v.target = fmt.Sprintf("%s (%s)", v.address, strings.Join(place, ", "))
	if len(v.target) > maxTargetBytes {
		return nil, fault.Invalid.Errorf("inputs: the address, the title and the inputs that revoke uses may have %d bytes together", maxTargetBytes)
	}
	return v, v.setLifetime()
}

// maxTargetBytes keeps a target's name small enough for a timer's lane.
const maxTargetBytes = 600

func addressOf(client *egress.Client, text string) (*url.URL, error) {
	if text == "" {
		return nil, fault.Invalid.Errorf("is required, as this vendor has no one address; give your server's, such as https://example.com")
	}
	u, err := client.CheckStoreURL(strings.TrimRight(text, "/"))
	if err == nil && (u.RawQuery != "" || u.Fragment != "" || u.User != nil) {
		err = fault.Invalid.Errorf("must have no login, query or fragment")
	}
	return u, err
}

// take checks one input. An empty one counts as missing: some vendors give every right to a key with no scopes.
func (v *vendor) take(input definition.Input, given secret.Value) (err error) {
	switch text := string(given.Reveal()); {
	case input.Default == nil && slices.Contains([]string{"", "null", `""`, "[]", "{}"}, text):
		return fault.Invalid.Errorf("%s", strings.TrimSpace("is required, and must not be empty. "+input.Help))
	case text == "" || text == "null":
		v.inputs[input.Name], err = secret.ParseValue(input.Default)
		return err
	case input.Secret && isReference(given):
		return v.takeReference(input.Name, given)
	case isReference(given) && input.Type != "object":
		return fault.Invalid.Errorf("only a secret input can come from a secret; give this one in place")
	case !input.Takes(given.Reveal()):
		return fault.Invalid.Errorf("must be %s", input.Wanted())
	}
	v.inputs[input.Name] = given
	return nil
}

func (v *vendor) takeReference(name string, given secret.Value) error {
	var ref reference
	if err := secret.DecodeStrict(given.Reveal(), &ref); err != nil {
		return err
	}
	if ref.Self == (ref.Secret != "") {
		return fault.Invalid.Errorf(`must be the credential, {"secret": PATH} or {"self": true}`)
	}
	if _, err := secret.ParsePath(ref.Secret); err != nil && !ref.Self {
		return fmt.Errorf("the path %w", err)
	}
	v.references[name] = ref
	return nil
}

func (v *vendor) setLifetime() error {
	if v.Lifetime == "" {
		return nil
	}
	text, err := v.session(strategy.Request{}).expand(v.Lifetime)
	if err == nil {
		v.lifetime, err = secret.ParseDuration(text)
	}
	if err != nil {
		return fault.Invalid.Errorf("inputs: the key's lifetime: %w", err)
	}
	return nil
}
