// Package awsenv makes the table and the queue that a Lambda function's
// environment names. It is all that the scheduler links.
package awsenv

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"os"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"keyturn/internal/awsconfig"
	"keyturn/internal/metrics"
	"keyturn/internal/queue/sqsqueue"
	"keyturn/internal/table/dynamo"
)

// Env is what every function has.
type Env struct {
	AWS     aws.Config
	Table   *dynamo.Table
	Log     *slog.Logger
	Metrics metrics.CloudWatch
}

// Load reads the environment. It makes no call to AWS.
func Load(ctx context.Context) (Env, error) {
	name, err := Required("KEYTURN_TABLE")
	if err != nil {
		return Env{}, err
	}
	cfg, err := awsconfig.Load(ctx)
	if err != nil {
		return Env{}, fmt.Errorf("load the AWS settings: %w", err)
	}
	return Env{
		AWS: cfg, Table: dynamo.New(dynamodb.NewFromConfig(cfg), name), Log: slog.New(slog.NewJSONHandler(os.Stderr, nil)),
		Metrics: metrics.CloudWatch{Out: os.Stdout, Stack: cmp.Or(os.Getenv("KEYTURN_STACK"), name)},
	}, nil
}

// Queue returns the queue of the rotator.
func (e Env) Queue() (*sqsqueue.Queue, error) {
	url, err := Required("KEYTURN_QUEUE_URL")
	if err != nil {
		return nil, err
	}
	return sqsqueue.New(sqs.NewFromConfig(e.AWS), url), nil
}

// EventQueue returns the queue of deliveries, or nil if they share the rotator's.
// It has rotators of its own, so that a receiver which hangs delays no rotation.
func (e Env) EventQueue() *sqsqueue.Queue {
	if url := os.Getenv("KEYTURN_EVENT_QUEUE_URL"); url != "" {
		return sqsqueue.New(sqs.NewFromConfig(e.AWS), url)
	}
	return nil
}

// Required returns a variable that template.yaml sets.
func Required(name string) (string, error) {
	value := os.Getenv(name)
	if value == "" {
		return "", fmt.Errorf("the environment variable %s is not set; template.yaml shows what it should be", name)
	}
	return value, nil
}
