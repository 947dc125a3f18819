package backup

import (
	"context"
	"fmt"

	"keyturn/internal/catalog"
	"keyturn/internal/seal"
	"keyturn/internal/table"
)

// Rekey copies every item of a table that is not in use to an empty one, under
// that one's key.
func Rekey(ctx context.Context, from, to Deployment) error {
	convert := func(b seal.Binding, sealed []byte) ([]byte, error) {
		plaintext, err := from.Sealer.Open(ctx, b, sealed)
		if err != nil {
			return nil, err
		}
		return to.Sealer.Seal(ctx, b, plaintext)
	}
	out := batch{table: to.Table}
	err := from.Table.Scan(ctx, func(item table.Item) error {
		record, err := catalog.Decode(item)
		if err != nil {
			return err
		}
		if err := catalog.Reseal(record, convert); err != nil {
			return fmt.Errorf("seal %s %s again: %w", item.Group, item.Name, err)
		}
		resealed, err := catalog.Encode(record)
		if err != nil {
			return err
		}
		item.Data = resealed.Data
		return out.put(ctx, item)
	})
	if err == nil {
		err = out.flush(ctx)
	}
	if err != nil {
		return err
	}
	return to.Catalog().Record(ctx, catalog.Event{Type: catalog.SealingKeyChanged, Actor: Operator()})
}
