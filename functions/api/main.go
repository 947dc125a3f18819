// The api function serves Keyturn's HTTP API behind API Gateway.
package main

import (
	"context"
	"log"

	"github.com/aws/aws-lambda-go/lambda"

	"keyturn/internal/app/awsenv"
	"keyturn/internal/app/cloud"
	"keyturn/internal/app/web"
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
	queue, err := env.Queue()
	if err != nil {
		return nil, err
	}
	a, err := cloud.New(env, queue)
	if err != nil {
		return nil, err
	}
	token, err := cloud.OperatorToken(env)
	if err != nil {
		return nil, err
	}
	handler, err := web.Handler(a, token)
	return lambdaio.HTTP(handler), err
}
