package store

import (
	"context"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
)

// Holds reports whether a write of v would find nothing to change.
// fault.NotFound means that the document or field is missing.
func (l *Location) Holds(ctx context.Context, v secret.Value) (same bool, err error) {
	err = l.retry(ctx, func() error {
		doc, err := l.get(ctx)
		if err != nil {
			return err
		}
		if held, err := doc.value(l.uri.Field); err == nil && held.IsZero() {
			return fault.NotFound.Errorf("holds no value")
		}
		same = l.holds(doc, v)
		return nil
	})
	return same, err
}
