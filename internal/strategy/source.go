package strategy

import (
	"context"

	"keyturn/internal/secret"
	"keyturn/internal/settings"
)

// Source makes a value at each open. Nothing is stored, so nothing is rotated.
type Source interface {
	// Fetch is given only the request's tenant, path and actor. It is not retried.
	Fetch(ctx context.Context, r Request) (secret.Value, error)
	// Public reports whether the value may be shown unmasked.
	Public() bool
}

// OpenSource checks a source's settings, and does no I/O. Its errors begin with
// the name of the field.
type OpenSource func(config settings.Object) (Source, error)
