// Package dynamo keeps the table in DynamoDB.
//
// The table has the string keys pk and sk, and one sparse global index named
// "due", with the keys due_shard (string) and due_at (number), which also
// projects lane. The driver needs GetItem, PutItem, DeleteItem, Query and
// ConditionCheckItem on the table, and Query on the index.
package dynamo

import (
	"fmt"
	"hash/crc32"
	"strconv"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	"keyturn/internal/table"
)

const (
	attrPartition = "pk"
	attrName      = "sk"
	attrRev       = "rev"
	attrData      = "data"
	attrDueShard  = "due_shard"
	attrDueAt     = "due_at"
	attrLane      = "lane"
	dueIndex      = "due"
)

// shardDigits names the partitions that a wide group, and the due index, are
// spread over. Each takes 1,000 writes a second. The digits and the hash are
// part of the stored format: changing either would hide existing items.
const shardDigits = "0123456789abcdef"

// Table is a [table.Table] in DynamoDB.
type Table struct {
	client *dynamodb.Client
	name   string
}

// New returns the table of this name, which must exist. It makes no call.
func New(client *dynamodb.Client, name string) *Table { return &Table{client, name} }

func (t *Table) errorf(verb string, err error) error {
	return fmt.Errorf("%s DynamoDB table %s: %w", verb, t.name, err)
}

type attributes = map[string]types.AttributeValue

func shardOf(text string) string {
	i := int(crc32.ChecksumIEEE([]byte(text))>>16) % len(shardDigits)
	return shardDigits[i : i+1]
}

// partitionOf ends every wide partition in two more bytes, so groups never meet.
func partitionOf(key table.Key) string {
	if table.IsWide(key.Group) {
		return key.Group + "#" + shardOf(key.Name)
	}
	return key.Group
}

func partitionsOf(group string) []string {
	if !table.IsWide(group) {
		return []string{group}
	}
	partitions := make([]string, len(shardDigits))
	for i, digit := range shardDigits {
		partitions[i] = group + "#" + string(digit)
	}
	return partitions
}

func groupOf(partition string) string {
	if table.IsWide(partition) {
		return partition[:max(0, len(partition)-len("#0"))]
	}
	return partition
}

func encodeKey(key table.Key) attributes {
	return attributes{attrPartition: text(partitionOf(key)), attrName: text(key.Name)}
}

func encodeItem(item table.Item) attributes {
	a := encodeKey(item.Key)
	a[attrRev] = text(string(item.Rev))
	if len(item.Data) > 0 {
		a[attrData] = &types.AttributeValueMemberB{Value: item.Data}
	}
	if item.Lane != "" {
		a[attrLane] = text(item.Lane)
	}
	if !item.Due.IsZero() {
		a[attrDueShard] = text(shardOf(item.Group + item.Name))
		a[attrDueAt] = number(table.DueMillis(item.Due))
	}
	return a
}

// decodeItem also reads an entry of the due index, which lacks rev and data.
func decodeItem(a attributes) (table.Item, error) {
	item := table.Item{
		Key:  table.Key{Group: groupOf(textOf(a[attrPartition])), Name: textOf(a[attrName])},
		Rev:  table.Rev(textOf(a[attrRev])),
		Lane: textOf(a[attrLane]),
	}
	if data, ok := a[attrData].(*types.AttributeValueMemberB); ok {
		item.Data = data.Value
	}
	if due, ok := a[attrDueAt].(*types.AttributeValueMemberN); ok {
		millis, err := strconv.ParseInt(due.Value, 10, 64)
		if err != nil {
			return table.Item{}, fmt.Errorf("%s of item %q in %q is not in whole milliseconds: %w", attrDueAt, item.Name, item.Group, err)
		}
		item.Due = table.DueTime(millis)
	}
	return item, nil
}

func text(s string) types.AttributeValue { return &types.AttributeValueMemberS{Value: s} }

func number(n int64) types.AttributeValue {
	return &types.AttributeValueMemberN{Value: strconv.FormatInt(n, 10)}
}

func textOf(v types.AttributeValue) string {
	if s, ok := v.(*types.AttributeValueMemberS); ok {
		return s.Value
	}
	return ""
}
