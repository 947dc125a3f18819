package catalog

import (
	"context"

	"keyturn/internal/secret"
)

// Template is the text from which a secret is worked out at each read.
type Template struct {
	// Text is sealed, as it may hold a secret of its own.
	Text []byte `json:"text"`
	// Names are the secrets that the text refers to, so that a description needs no unsealing.
	Names []secret.Path `json:"names,omitempty"`
	// Edition is the template's version at which the text was saved.
	Edition int `json:"edition"`
	// Inputs is a digest of all that [Secret.TemplateVersion] is made from, at every level.
	Inputs string `json:"inputs"`
	// LacksKey means that at its last use an input lacked a key that it names. Only unsealing the inputs tells that.
	LacksKey bool `json:"lacks_key,omitempty"`
}

// TemplateText returns the text of a secret's template.
func (c *Catalog) TemplateText(ctx context.Context, s *Secret) (string, error) {
	text, err := c.Unseal(ctx, s.Binding("template", 0), s.Template.Text)
	return string(text), err
}
