package table

import "context"

// Scannable is a table that can be read whole, as a backup needs. The engine never scans.
type Scannable interface {
	Table

	// Scan calls visit with each item, in no set order, and stops at its first
	// error. An item that is there from start to end comes exactly once, but
	// those of one commit may come from before and after it. visit may use the table.
	Scan(ctx context.Context, visit func(Item) error) error
}
