// Package dynamotest creates, for tests, the table that package dynamo expects.
package dynamotest

import (
	"context"
	"crypto/rand"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
)

// CreateTable makes an empty table on an emulator, and returns its name. The
// table is deleted when the test ends.
func CreateTable(tb testing.TB, client *dynamodb.Client) string {
	tb.Helper()
	name := "keyturn-" + rand.Text()
	if _, err := client.CreateTable(tb.Context(), Schema(name)); err != nil {
		tb.Fatalf("create table: %v", err)
	}
	tb.Cleanup(func() {
		if _, err := client.DeleteTable(context.WithoutCancel(tb.Context()), &dynamodb.DeleteTableInput{TableName: &name}); err != nil {
			tb.Errorf("delete table: %v", err)
		}
	})
	return name
}

// Schema describes the table. The one in template.yaml must match it.
func Schema(name string) *dynamodb.CreateTableInput {
	return &dynamodb.CreateTableInput{
		TableName:   &name,
		BillingMode: types.BillingModePayPerRequest,
		AttributeDefinitions: []types.AttributeDefinition{
			{AttributeName: new("pk"), AttributeType: types.ScalarAttributeTypeS},
			{AttributeName: new("sk"), AttributeType: types.ScalarAttributeTypeS},
			{AttributeName: new("due_shard"), AttributeType: types.ScalarAttributeTypeS},
			{AttributeName: new("due_at"), AttributeType: types.ScalarAttributeTypeN},
		},
		KeySchema: keys("pk", "sk"),
		GlobalSecondaryIndexes: []types.GlobalSecondaryIndex{{
			IndexName:  new("due"),
			KeySchema:  keys("due_shard", "due_at"),
			Projection: &types.Projection{ProjectionType: types.ProjectionTypeInclude, NonKeyAttributes: []string{"lane"}},
		}},
	}
}

func keys(partition, sort string) []types.KeySchemaElement {
	return []types.KeySchemaElement{
		{AttributeName: &partition, KeyType: types.KeyTypeHash},
		{AttributeName: &sort, KeyType: types.KeyTypeRange},
	}
}
