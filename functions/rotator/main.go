// The rotator function does whatever is due on the items that the queue names.
package main

import (
	"context"
	"log"

	"github.com/aws/aws-lambda-go/lambda"

	"keyturn/internal/app/awsenv"
	"keyturn/internal/app/cloud"
	"keyturn/internal/app/sinks"
	"keyturn/internal/lambdaio"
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
	a, err := cloud.New(env, nil)
	if err != nil {
		return nil, err
	}
	return lambdaio.SQS(a.Look, env.Log), sinks.Attach(a)
}
