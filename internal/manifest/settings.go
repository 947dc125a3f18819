package manifest

import "keyturn/internal/settings"

// variantsOf turns the descriptions of strategies, or of stores, into shapes.
func variantsOf(kinds []settings.Kind) (variants []*shape) {
	for _, kind := range kinds {
		variant := record(kind.Name, kind.Help, shapesOf(kind.Settings)...)
		if kind.FieldsFor != nil {
			variant.depending = func(n *node) []*shape { return vendorShapes(kind, n) }
		}
		variants = append(variants, variant)
	}
	return variants
}

func shapesOf(fields settings.Fields) (shapes []*shape) {
	for _, setting := range fields {
		s := shapeOf(setting)
		s.serverDefault = setting.Default
		if setting.Required {
			s.with(required)
		}
		if setting.Made {
			s.with(kept)
		}
		shapes = append(shapes, s)
	}
	return shapes
}

func shapeOf(s settings.Setting) *shape {
	switch {
	case s.Role == settings.Credential && s.Type == settings.JSON:
		return freeform(s.Name, s.Help).with(sealed | referred)
	case s.Role == settings.Credential:
		return credential(s.Name, s.Help)
	case s.HTTPS:
		return httpsURL(s.Name, s.Help)
	case s.Type == settings.String:
		return choice(s.Name, s.Help, s.Choices...)
	case s.Type == settings.Integer:
		return whole(s.Name, s.Help)
	case s.Type == settings.Boolean:
		return onOff(s.Name, s.Help)
	case s.Type == settings.List:
		return listOf(s.Name, s.Help, word("", ""))
	case s.Type == settings.Group:
		return record(s.Name, s.Help, shapesOf(s.Settings)...)
	}
	return freeform(s.Name, s.Help)
}
