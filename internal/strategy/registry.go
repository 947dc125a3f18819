package strategy

import (
	"maps"
	"slices"
	"strings"

	"keyturn/internal/fault"
	"keyturn/internal/settings"
)

// Kind is one type of strategy.
type Kind struct {
	Type string
	// Fields says which settings are credentials, and where they are sent.
	settings.Fields
	// Made names a credential setting that Keyturn makes, with Make, when the
	// user gives none. It is shown once.
	Made string
	Make func() string
	// Open checks the settings, which lack "type", and does no I/O. Its errors
	// begin with the name of the field.
	Open func(config settings.Object) (Strategy, error)
}

// Complete fills in the settings' masks from the stored settings, and the Made
// setting if it is missing. A new one is also returned by itself.
func (k Kind) Complete(config, stored settings.Object) (whole settings.Object, made map[string]string, err error) {
	if k.Made != "" && config[k.Made] == nil {
		if _, moved := k.Moved(config, stored); stored[k.Made] != nil && !moved {
			config = config.With(k.Made, stored[k.Made])
		} else {
			made = map[string]string{k.Made: k.Make()}
			config = config.With(k.Made, made[k.Made])
		}
	}
	whole, err = k.Unmask(config, stored)
	return whole, made, err
}

// Registry holds the kinds that a deployment offers, by type.
type Registry map[string]Kind

// NewRegistry returns a registry of the kinds.
func NewRegistry(kinds ...Kind) Registry {
	r := Registry{}
	for _, kind := range kinds {
		r[kind.Type] = kind
	}
	return r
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
	kind, ok := r[name]
	if !ok {
		return Kind{}, fault.Invalid.Errorf("type: must be one of %s", strings.Join(slices.Sorted(maps.Keys(r)), ", "))
	}
	return kind, nil
}
