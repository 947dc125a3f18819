package settings

import (
	"cmp"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"keyturn/internal/secret"
)

// Kinds describes all the strategies and all the kinds of store in a build.
type Kinds struct{ Strategies, Stores []Kind }

// Kind describes one strategy, or one kind of store, to its users.
type Kind struct {
	Name         string  `json:"name" doc:"A strategy's type, or a store's scheme."`
	Title        string  `json:"title"`
	Help         string  `json:"help"`
	Settings     Fields  `json:"settings" nullable:"false"`
	Checks       bool    `json:"checks,omitempty" doc:"Its connection can be tried without changing anything."`
	OperatorOnly bool    `json:"operator_only,omitempty" doc:"It acts as the deployment itself, so only the operator may set it up."`
	Setup        []Setup `json:"setup,omitempty" doc:"The ways to prepare the target. One of them is enough."`
	// FieldsFor, if set, is Settings with the members that depend on the given ones, such as a vendor's inputs.
	FieldsFor func(given Object) Fields `json:"-"`
}

// Setup is a script that a person runs at a target, so that Keyturn can rotate there.
type Setup struct {
	Title string `json:"title" doc:"The case that it is for."`
	Help  string `json:"help" doc:"Where to run it."`
	Text  string `json:"text" doc:"${NAME} is for the reader to replace. ${NAME:users.0} can be filled in from that setting, and ${RANDOM} with any long random text."`
}

// Find returns the kind with this name.
func Find(kinds []Kind, name string) (Kind, bool) {
	for _, kind := range kinds {
		if kind.Name == name {
			return kind, true
		}
	}
	return Kind{}, false
}

// Names returns the name of each kind.
func Names(kinds []Kind) (names []string) {
	for _, kind := range kinds {
		names = append(names, kind.Name)
	}
	return names
}

// Type is the type of a setting's value.
type Type string

// The types. A List holds strings, a Group holds further settings, and JSON is any value.
const (
	String  Type = "string"
	Integer Type = "integer"
	Boolean Type = "boolean"
	List    Type = "list"
	Group   Type = "object"
	JSON    Type = "json"
)

// Role is what a setting has to do with the credentials beside it.
type Role string

// The roles.
const (
	// Credential is sealed, and reads back as the mask.
	Credential Role = "credential"
	// Address says where the credentials are sent, or how safely.
	Address Role = "address"
	// Account says whose they are, or what is reached with them.
	Account Role = "account"
	// Neutral has no bearing on them.
	Neutral Role = "neutral"
)

// Setting describes one setting.
type Setting struct {
	Name      string          `json:"name"`
	Label     string          `json:"label" doc:"Its name in a form."`
	Type      Type            `json:"type" enum:"string,integer,boolean,list,object,json"`
	Help      string          `json:"help"`
	Default   json.RawMessage `json:"default,omitempty"`
	Choices   []string        `json:"choices,omitempty"`
	Example   string          `json:"example,omitempty"`
	Required  bool            `json:"required,omitempty"`
	Multiline bool            `json:"multiline,omitempty"`
	HTTPS     bool            `json:"https,omitempty" doc:"It is a URL that begins with https://."`
	Role      Role            `json:"role,omitempty" enum:"credential,address,account,neutral" doc:"A credential reads back masked. The mask keeps it, unless an address or an account changes."`
	Made      bool            `json:"made,omitempty" doc:"Keyturn makes it if it is left out, and shows it once."`
	Settings  Fields          `json:"settings,omitempty" doc:"Those within an object."`

	// Narrows reports whether an Account's new value reaches nothing that the
	// stored one does not. A missing value is the default, or else nil.
	Narrows func(next, stored any) bool `json:"-"`
	// onlyFor names the one credential that the role concerns. Empty, it concerns all.
	onlyFor string
}

// Fields describes the settings of one kind, in the order in which they are shown.
type Fields []Setting

// Describe reads the tags of a struct of settings. It panics at a mistake in them,
// which any test that makes the kind will find.
//
//	json      the name
//	help      a sentence or two; required
//	is        any of: a [Role]; required; multiline; https, for a URL; removable, for an account that is harmless to remove
//	for       the one credential that the role concerns, if it is not all
//	default   the value when it is left out: text for a string, and otherwise JSON
//	choices   the values that it may have, with commas between
//	label     its name in a form, if that is not the name with a capital and spaces
//	example   a value to show in an empty field
//
// Where one setting is a credential, every other must have a role, so that a new
// one cannot widen a stored credential's reach by oversight.
func Describe[Config any]() Fields {
	fields := describe(reflect.TypeFor[Config]())
	hasCredentials := len(fields.Credentials()) > 0
	for name, s := range fields.All() {
		if hasCredentials && s.Role == "" && s.Type != Group {
			panic(fmt.Sprintf("the setting %s stands beside a credential: tag it as an address, an account or neutral", name))
		}
	}
	return fields
}

func describe(t reflect.Type) (fields Fields) {
	for i := range t.NumField() {
		switch field := t.Field(i); {
		case field.Anonymous:
			fields = append(fields, describe(field.Type)...)
		case field.IsExported():
			fields = append(fields, describeField(field))
		}
	}
	return fields
}

func describeField(field reflect.StructField) Setting {
	tag := field.Tag.Get
	s := Setting{Name: tag("json"), Help: tag("help"), Example: tag("example"), onlyFor: tag("for")}
	if s.Name == "" || s.Help == "" {
		panic(fmt.Sprintf("the setting %s needs the tags json and help", field.Name))
	}
	s.Label = cmp.Or(tag("label"), strings.ToUpper(s.Name[:1])+strings.ReplaceAll(s.Name[1:], "_", " "))
	s.Type, s.Settings = typeOf(field.Type)
	if choices := tag("choices"); choices != "" {
		s.Choices = strings.Split(choices, ",")
	}
	if text := tag("default"); text != "" {
		if s.Default = json.RawMessage(text); s.Type == String {
			s.Default = Encode(text)
		}
		if secret.DecodeStrict(s.Default, reflect.New(field.Type).Interface()) != nil {
			panic(fmt.Sprintf("the default of the setting %s is not of its type", s.Name))
		}
	}
	for word := range strings.FieldsSeq(strings.ReplaceAll(tag("is"), ",", " ")) {
		switch {
		case word == "required":
			s.Required = true
		case word == "multiline":
			s.Multiline = true
		case word == "https":
			s.HTTPS = true
		case word == "removable":
			s.Narrows = func(next, _ any) bool { return next == nil }
		case s.Role == "" && slices.Contains([]Role{Credential, Address, Account, Neutral}, Role(word)):
			s.Role = Role(word)
		default:
			panic(fmt.Sprintf("the setting %s cannot be %q", s.Name, word))
		}
	}
	return s
}

func typeOf(t reflect.Type) (Type, Fields) {
	switch {
	case t == reflect.TypeFor[json.RawMessage](), t == reflect.TypeFor[secret.Value](), t.Kind() == reflect.Map:
		return JSON, nil
	case t.Kind() == reflect.String, t == reflect.TypeFor[secret.Duration]():
		return String, nil
	case t.Kind() == reflect.Int:
		return Integer, nil
	case t.Kind() == reflect.Bool:
		return Boolean, nil
	case t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.String:
		return List, nil
	case t.Kind() == reflect.Pointer:
		return typeOf(t.Elem())
	case t.Kind() == reflect.Struct:
		return Group, describe(t)
	}
	panic(fmt.Sprintf("a setting cannot be of the type %s", t))
}
