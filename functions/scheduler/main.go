// The scheduler function queues the items that are due. It can unseal nothing.
package main

import (
	"context"
	"log"
	"time"

	"github.com/aws/aws-lambda-go/lambda"

	"keyturn/internal/app/awsenv"
	"keyturn/internal/catalog"
	"keyturn/internal/lambdaio"
	"keyturn/internal/worker"
)

// lateAfter keeps a secret that merely waits for its tick from counting as overdue.
const lateAfter = 15 * time.Minute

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
		if err != nil {
			return err
		}
		backlogs, err := catalog.New(catalog.Config{Table: env.Table}).Backlogs(ctx, time.Now().Add(-lateAfter))
		if err == nil {
			env.Metrics.Tick(time.Now(), backlogs)
		}
		return err
	}), nil
}
