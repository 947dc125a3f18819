// The api function serves Keyturn's HTTP API behind API Gateway.
package main

import (
	"context"
	"log"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-lambda-go/lambda"

	"keyturn/internal/app/awsenv"
	"keyturn/internal/app/cloud"
	"keyturn/internal/app/web"
	"keyturn/internal/issuer"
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
	handler, err := web.Handler(a, token, nil)
	serve := lambdaio.HTTP(handler)
	return func(ctx context.Context, event events.APIGatewayV2HTTPRequest) (events.APIGatewayV2HTTPResponse, error) {
		return serve(issuer.At(ctx, lambdaio.Origin(event)), event)
	}, err
}
