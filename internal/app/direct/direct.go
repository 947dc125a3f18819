// Package direct opens a deployment on AWS with the operator's own credentials,
// and not through its API.
package direct

import (
	"context"
	"fmt"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/kms"

	"keyturn/internal/awsconfig"
	"keyturn/internal/backup"
	"keyturn/internal/seal/kmskey"
	"keyturn/internal/table/dynamo"
)

// Open returns the deployment with this table and sealing key. It makes no call.
func Open(ctx context.Context, table, key string) (backup.Deployment, error) {
	cfg, err := awsconfig.Load(ctx)
	if err != nil {
		return backup.Deployment{}, fmt.Errorf("load the AWS settings: %w", err)
	}
	return backup.Deployment{
		Table: dynamo.New(dynamodb.NewFromConfig(cfg), table), Sealer: kmskey.New(kms.NewFromConfig(cfg), key), OnAWS: true,
	}, nil
}
