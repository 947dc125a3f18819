package memory

import (
	"context"

	"keyturn/internal/table"
)

// Scan implements [table.Scannable].
func (t *Table) Scan(ctx context.Context, visit func(table.Item) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	for _, item := range t.Items() {
		if err := visit(item); err != nil {
			return err
		}
	}
	return nil
}
