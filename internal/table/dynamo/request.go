package dynamo

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
	"github.com/aws/smithy-go"

	"keyturn/internal/table"
)

// send makes exactly one attempt. A lone write goes without a transaction,
// which would cost double.
func (t *Table) send(ctx context.Context, token string, writes []table.Write) (err error) {
	once := func(o *dynamodb.Options) { o.Retryer = aws.NopRetryer{} }
	w := writes[0]
	expression, values := condition(w.If)
	switch {
	case len(writes) > 1:
		_, err = t.client.TransactWriteItems(ctx, t.transaction(token, writes), once)
	case w.Op == table.Put:
		_, err = t.client.PutItem(ctx, &dynamodb.PutItemInput{
			TableName: &t.name, Item: encodeItem(w.Item),
			ConditionExpression: expression, ExpressionAttributeValues: values,
		}, once)
	default:
		_, err = t.client.DeleteItem(ctx, &dynamodb.DeleteItemInput{
			TableName: &t.name, Key: encodeKey(w.Item.Key),
			ConditionExpression: expression, ExpressionAttributeValues: values,
		}, once)
	}
	return err
}

func (t *Table) transaction(token string, writes []table.Write) *dynamodb.TransactWriteItemsInput {
	parts := make([]types.TransactWriteItem, len(writes))
	for i, w := range writes {
		expression, values := condition(w.If)
		switch w.Op {
		case table.Put:
			parts[i].Put = &types.Put{
				TableName: &t.name, Item: encodeItem(w.Item),
				ConditionExpression: expression, ExpressionAttributeValues: values,
			}
		case table.Delete:
			parts[i].Delete = &types.Delete{
				TableName: &t.name, Key: encodeKey(w.Item.Key),
				ConditionExpression: expression, ExpressionAttributeValues: values,
			}
		case table.Check:
			if expression == nil { // a check must have one
				expression = new("attribute_exists(pk) OR attribute_not_exists(pk)")
			}
			parts[i].ConditionCheck = &types.ConditionCheck{
				TableName: &t.name, Key: encodeKey(w.Item.Key),
				ConditionExpression: expression, ExpressionAttributeValues: values,
			}
		}
	}
	return &dynamodb.TransactWriteItemsInput{ClientRequestToken: &token, TransactItems: parts}
}

func condition(rev table.Rev) (expression *string, values attributes) {
	switch rev {
	case table.Any:
		return nil, nil
	case table.Absent:
		return new("attribute_not_exists(pk)"), nil
	default:
		return new("rev = :rev"), attributes{":rev": text(string(rev))}
	}
}

// outcome is what a failed attempt tells us.
type outcome int

const (
	unanswered      outcome = iota // it may have landed, or may yet
	busy                           // it did not land, and another try may
	conditionFailed                // it did not land, because of a revision
	rejected                       // it did not land, and never will
)

// classify also returns the position of the write whose condition failed.
func classify(err error) (result outcome, failed int) {
	if cancelled, ok := errors.AsType[*types.TransactionCanceledException](err); ok {
		return classifyReasons(cancelled.CancellationReasons)
	}
	api, named := errors.AsType[smithy.APIError](err)
	reply, answered := errors.AsType[*awshttp.ResponseError](err)
	if !named || !answered || reply.HTTPStatusCode() >= http.StatusInternalServerError {
		return unanswered, 0
	}
	switch api.ErrorCode() {
	case "ConditionalCheckFailedException":
		return conditionFailed, 0
	case "TransactionInProgressException": // our own earlier attempt
		return unanswered, 0
	case "TransactionConflictException", "ProvisionedThroughputExceededException", "ThrottlingException", "RequestLimitExceeded":
		return busy, 0
	default:
		return rejected, 0
	}
}

func classifyReasons(reasons []types.CancellationReason) (result outcome, failed int) {
	find := func(codes ...string) int {
		return slices.IndexFunc(reasons, func(r types.CancellationReason) bool {
			return slices.Contains(codes, aws.ToString(r.Code))
		})
	}
	if i := find("ConditionalCheckFailed"); i >= 0 {
		return conditionFailed, i
	}
	if find("TransactionConflict", "ProvisionedThroughputExceeded", "ThrottlingError") >= 0 {
		return busy, 0
	}
	return rejected, 0
}
