package backup

import (
	"context"
	"slices"

	"keyturn/internal/table"
)

// batch gathers items into commits that are as large as the table takes.
type batch struct {
	table  table.Table
	writes []table.Write
	bytes  int
}

func (b *batch) put(ctx context.Context, items ...table.Item) error {
	for _, item := range items {
		repeats := slices.ContainsFunc(b.writes, func(w table.Write) bool { return w.Item.Key == item.Key })
		if repeats || len(b.writes) == table.MaxWrites || b.bytes+len(item.Data) > table.MaxCommitBytes {
			if err := b.flush(ctx); err != nil {
				return err
			}
		}
		b.writes, b.bytes = append(b.writes, table.Write{Item: item, If: table.Any}), b.bytes+len(item.Data)
	}
	return nil
}

func (b *batch) flush(ctx context.Context) error {
	writes := b.writes
	if b.writes, b.bytes = nil, 0; len(writes) == 0 {
		return nil
	}
	return b.table.Commit(ctx, writes...)
}
