package app

import (
	"keyturn/internal/settings"
	"keyturn/internal/strategy/vendorkey"
	"keyturn/internal/strategy/vendorkey/definition"
	"keyturn/internal/wire"
)

// Vendors describes this build's vendor definitions. It needs no server.
func Vendors() (all []wire.Vendor, err error) {
	for _, name := range definition.Names() {
		d, err := definition.BuiltIn(name)
		if err != nil {
			return nil, err
		}
		source, _ := definition.Source(name) // it has just been read
		v := wire.Vendor{
			Name: name, Title: d.Title, Help: d.Help, Address: settings.OrNull(d.Address), Rights: d.Rights,
			Tested: d.Tested, Source: d.Source, Warnings: append([]string{}, d.Warnings()...), Definition: string(source),
		}
		for _, input := range d.Inputs {
			v.Inputs = append(v.Inputs, vendorkey.Describe(input))
		}
		all = append(all, v)
	}
	return all, nil
}
