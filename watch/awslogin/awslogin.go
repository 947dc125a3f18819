// Package awslogin lets a program on AWS log in to Keyturn as its IAM role, and hold no token.
// It is apart from package watch because it needs AWS's SDK.
//
//	w, err := watch.Open(ctx, "shop/prod", watch.Options{Token: awslogin.FromEnvironment()})
package awslogin

import (
	"context"

	"keyturn/internal/client/awslogin"
)

// FromEnvironment returns a function for watch.Options.Token. With KEYTURN_AUTH=aws it gets tokens
// from STS, for KEYTURN_AUDIENCE or else "keyturn". Otherwise it is nil, so that the same program
// uses KEYTURN_TOKEN on a laptop.
func FromEnvironment() func(context.Context) (string, error) { return awslogin.FromEnvironment() }
