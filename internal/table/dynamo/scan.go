package dynamo

import (
	"context"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"

	"keyturn/internal/table"
)

// Scan implements [table.Scannable]. It needs dynamodb:Scan, which no function has.
func (t *Table) Scan(ctx context.Context, visit func(table.Item) error) error {
	in := &dynamodb.ScanInput{TableName: &t.name, ConsistentRead: new(true)}
	for pages := dynamodb.NewScanPaginator(t.client, in); pages.HasMorePages(); {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return t.errorf("read", err)
		}
		for _, stored := range page.Items {
			item, err := decodeItem(stored)
			if err == nil {
				err = visit(item)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}
