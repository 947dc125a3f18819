// The scheduler function queues the items that are due. It can read no record.
package main

import (
	"context"
	"log"
	"time"

	"github.com/aws/aws-lambda-go/lambda"

	"keyturn/internal/app/awsenv"
	"keyturn/internal/lambdaio"
	"keyturn/internal/worker"
)

func main() {
	handler, err := wire(context.Background())
	if err != nil {
		log.Fatal(err)
	}
	lambda.Start(handler)
}

func wire(ctx context.Context) (any, error) {
	env, err := awsenv.Load(ctx)
	if err != nil {
		return nil, err
	}
	queue, err := env.Queue()
	if err != nil {
		return nil, err
	}
	return lambdaio.Tick(func(ctx context.Context) error {
		queued, err := worker.Dispatch(ctx, env.Table, queue, time.Now())
		env.Log.InfoContext(ctx, "tick", "queued", queued)
		return err
	}), nil
}
