package dynamo

import (
	"context"
	"strings"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
	"golang.org/x/sync/errgroup"

	"keyturn/internal/table"
)

// Reads are safe to repeat, so they are left to the client's own retries.

// Get implements [table.Table].
func (t *Table) Get(ctx context.Context, key table.Key) (table.Item, error) {
	if err := key.Validate(); err != nil {
		return table.Item{}, err
	}
	out, err := t.client.GetItem(ctx, &dynamodb.GetItemInput{TableName: &t.name, Key: encodeKey(key), ConsistentRead: new(true)})
	if err != nil {
		return table.Item{}, t.errorf("read", err)
	}
	if len(out.Item) == 0 {
		return table.Item{}, table.ErrNotFound
	}
	return decodeItem(out.Item)
}

// Range implements [table.Table].
func (t *Table) Range(ctx context.Context, q table.Query) ([]table.Item, error) {
	if err := q.Validate(); err != nil {
		return nil, err
	}
	if from, to := q.Bounds(); from >= to {
		return nil, nil
	}
	var items []table.Item
	m := merge{
		compare: func(a, b table.Item) int {
			if q.Reverse {
				a, b = b, a
			}
			return strings.Compare(a.Name, b.Name)
		},
		pageSize: func() int { return shareOf(q.Group, q.Limit-len(items)) },
	}
	for _, partition := range partitionsOf(q.Group) {
		m.cursors = append(m.cursors, &cursor{table: t, query: t.rangeQuery(partition, q)})
	}
	err := m.run(ctx, func(item table.Item) bool {
		items = append(items, item)
		return len(items) < q.Limit
	})
	if err != nil {
		return nil, err
	}
	return items, nil
}

// shareOf says how many of the wanted items to ask one partition for. Half as
// much again as an even share makes a second call uncommon.
func shareOf(group string, wanted int) int {
	if !table.IsWide(group) {
		return wanted
	}
	even := wanted / len(shardDigits)
	return min(wanted, even+even/2+2)
}

func (t *Table) rangeQuery(partition string, q table.Query) *dynamodb.QueryInput {
	in := &dynamodb.QueryInput{
		TableName:                 &t.name,
		ConsistentRead:            new(true),
		ScanIndexForward:          new(!q.Reverse),
		KeyConditionExpression:    new("pk = :pk"),
		ExpressionAttributeValues: attributes{":pk": text(partition)},
	}
	if q.Prefix != "" {
		in.KeyConditionExpression = new("pk = :pk AND begins_with(sk, :prefix)")
		in.ExpressionAttributeValues[":prefix"] = text(q.Prefix)
	}
	// DynamoDB refuses a start outside the condition. Such a start excludes
	// either nothing, or everything, and Range has dealt with that.
	if q.After != "" && strings.HasPrefix(q.After, q.Prefix) {
		in.ExclusiveStartKey = attributes{attrPartition: text(partition), attrName: text(q.After)}
	}
	return in
}

// Count implements [table.Table]. DynamoDB charges for reading the whole group.
func (t *Table) Count(ctx context.Context, group string) (int, error) {
	if err := table.ValidateGroup(group); err != nil {
		return 0, err
	}
	var total atomic.Int64
	calls, ctx := errgroup.WithContext(ctx)
	for _, partition := range partitionsOf(group) {
		calls.Go(func() error {
			in := t.rangeQuery(partition, table.Query{})
			in.Select = types.SelectCount
			for pages := dynamodb.NewQueryPaginator(t.client, in); pages.HasMorePages(); {
				page, err := pages.NextPage(ctx)
				if err != nil {
					return t.errorf("read", err)
				}
				total.Add(int64(page.Count))
			}
			return nil
		})
	}
	if err := calls.Wait(); err != nil {
		return 0, err
	}
	return int(total.Load()), nil
}

// Due implements [table.Table].
func (t *Table) Due(ctx context.Context, until time.Time, yield func(table.Timer) bool) error {
	yielded := 0
	m := merge{
		compare: func(a, b table.Item) int { return a.Due.Compare(b.Due) },
		// Pages grow with the caller's appetite, so a backlog takes few calls
		// and what is read but not yielded stays in proportion.
		pageSize: func() int { return 8 + yielded/8 },
	}
	for _, shard := range shardDigits {
		m.cursors = append(m.cursors, &cursor{table: t, query: &dynamodb.QueryInput{
			TableName:                 &t.name,
			IndexName:                 new(dueIndex),
			KeyConditionExpression:    new("due_shard = :shard AND due_at <= :until"),
			ExpressionAttributeValues: attributes{":shard": text(string(shard)), ":until": number(until.UnixMilli())},
		}})
	}
	return m.run(ctx, func(item table.Item) bool {
		yielded++
		return yield(table.Timer{Key: item.Key, Due: item.Due, Lane: item.Lane})
	})
}
