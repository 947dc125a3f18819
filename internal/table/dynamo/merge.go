package dynamo

import (
	"context"
	"slices"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"golang.org/x/sync/errgroup"

	"keyturn/internal/table"
)

const maxPageSize = 1000

// cursor reads one partition in order, a page at a time.
type cursor struct {
	table *Table
	query *dynamodb.QueryInput
	page  []table.Item // read, and not yet yielded
	ended bool
}

// fill leaves the page empty only at the end of the partition. An empty reply
// is not the end: only the lack of a LastEvaluatedKey is.
func (c *cursor) fill(ctx context.Context, size int) error {
	for len(c.page) == 0 && !c.ended {
		c.query.Limit = new(int32(min(size, maxPageSize))) //nolint:gosec // at most maxPageSize
		out, err := c.table.client.Query(ctx, c.query)
		if err != nil {
			return c.table.errorf("read", err)
		}
		for _, a := range out.Items {
			item, err := decodeItem(a)
			if err != nil {
				return err
			}
			c.page = append(c.page, item)
		}
		c.query.ExclusiveStartKey, c.ended = out.LastEvaluatedKey, len(out.LastEvaluatedKey) == 0
	}
	return nil
}

// merge reads several partitions as one. It fetches their first pages together,
// and a further page only when the next item could be on it.
type merge struct {
	cursors  []*cursor
	compare  func(a, b table.Item) int
	pageSize func() int
}

func (m merge) run(ctx context.Context, yield func(table.Item) bool) error {
	if err := m.start(ctx); err != nil {
		return err
	}
	for {
		m.cursors = slices.DeleteFunc(m.cursors, func(c *cursor) bool { return len(c.page) == 0 })
		if len(m.cursors) == 0 {
			return nil
		}
		next := slices.MinFunc(m.cursors, func(a, b *cursor) int { return m.compare(a.page[0], b.page[0]) })
		if !yield(next.page[0]) {
			return nil
		}
		next.page = next.page[1:]
		if err := next.fill(ctx, m.pageSize()); err != nil {
			return err
		}
	}
}

func (m merge) start(ctx context.Context) error {
	calls, ctx := errgroup.WithContext(ctx)
	size := m.pageSize()
	for _, c := range m.cursors {
		calls.Go(func() error { return c.fill(ctx, size) })
	}
	return calls.Wait()
}
