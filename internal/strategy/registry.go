package strategy

import (
	"slices"
	"strings"

	"keyturn/internal/fault"
	"keyturn/internal/settings"
)

// Kind is one type of strategy.
type Kind struct {
	Type string
	// Title and Help introduce it in the console and in the CLI's help.
	Title, Help string
	// Fields describes its settings: see [settings.Describe].
	settings.Fields
	// FieldsFor, if set, describes settings whose members depend on each other.
	FieldsFor func(config settings.Object) settings.Fields
	// Checks means that it has a target, and is a [Checker].
	Checks bool
	// OperatorOnly means that it always has [Traits.OwnIdentity].
	OperatorOnly bool
	// Setup has the scripts that prepare a target.
	Setup []settings.Setup
	// Made names a credential setting that Keyturn makes, with Make, when the
	// user gives none. It is shown once.
	Made string
	Make func() string
	// Open checks the settings, which lack "type", and does no I/O. Its errors
	// begin with the name of the field.
	Open func(config settings.Object) (Strategy, error)
}

// For returns the kind as it is with these settings.
func (k Kind) For(config settings.Object) Kind {
	if k.FieldsFor != nil {
		k.Fields = k.FieldsFor(config)
	}
	return k
}

// Complete fills in the settings' masks from the stored settings, and the Made
// setting if it is missing. A new one is also returned by itself.
func (k Kind) Complete(config, stored settings.Object) (whole settings.Object, made map[string]string, err error) {
	if k.Made != "" && config[k.Made] == nil {
		if stored[k.Made] != nil && k.Outgrown(k.Made, config, stored) == "" {
			config = config.With(k.Made, stored[k.Made])
		} else {
			made = map[string]string{k.Made: k.Make()}
			config = config.With(k.Made, made[k.Made])
		}
	}
	whole, err = k.Unmask(config, stored)
	return whole, made, err
}

// Registry holds the kinds that a deployment offers, in the order in which they are shown.
type Registry []Kind

// NewRegistry returns a registry of the kinds.
func NewRegistry(kinds ...Kind) Registry { return kinds }

// Describe returns what users are told of each kind.
func (r Registry) Describe() (kinds []settings.Kind) {
	for _, k := range r {
		fields := append(settings.Fields{}, k.Fields...)
		if made := fields.Named(k.Made); made != nil {
			made.Made = true
		}
		kinds = append(kinds, settings.Kind{Name: k.Type, Title: k.Title, Help: k.Help, Settings: fields, Checks: k.Checks, OperatorOnly: k.OperatorOnly, Setup: k.Setup, FieldsFor: k.FieldsFor})
	}
	return kinds
}

// Open returns the strategy of this type and these settings.
func (r Registry) Open(name string, config settings.Object) (Strategy, error) {
	kind, err := r.Kind(name)
	if err != nil {
		return nil, err
	}
	return kind.Open(config)
}

// Kind returns the kind with this type, or an error that lists those there are.
func (r Registry) Kind(name string) (Kind, error) {
	for _, kind := range r {
		if kind.Type == name {
			return kind, nil
		}
	}
	return Kind{}, fault.Invalid.Errorf("type: must be one of %s", strings.Join(slices.Sorted(slices.Values(settings.Names(r.Describe()))), ", "))
}
