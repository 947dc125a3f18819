// Package cloud makes the app that the API and rotator functions run, on
// DynamoDB and KMS.
package cloud

import (
	"context"
	"os"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/kms"

	"keyturn/internal/app"
	"keyturn/internal/app/awsenv"
	"keyturn/internal/issuer/kmssigner"
	"keyturn/internal/rotation"
	"keyturn/internal/seal/kmskey"
)

// New returns the app. The rotator has no queue, so it can never feed itself.
func New(env awsenv.Env, queue rotation.Queue) (*app.App, error) {
	key, err := awsenv.Required("KEYTURN_KMS_KEY")
	if err != nil {
		return nil, err
	}
	keys := kms.NewFromConfig(env.AWS)
	return app.New(app.Home{
		Table: env.Table, Sealer: kmskey.New(keys, key), Queue: queue, Log: env.Log, Count: env.Metrics.Observe,
		SigningKeys: kmssigner.New(keys, os.Getenv("KEYTURN_SIGNING_KEY")),
		AWS:         func(context.Context) (aws.Config, error) { return env.AWS, nil },
	})
}
