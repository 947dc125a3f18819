// Package awsconfig loads the AWS SDK's configuration, with a workaround for calls that must not lose their reply.
package awsconfig

import (
	"context"
	"io"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

// Load reads the environment and the shared files, as the SDK does.
func Load(ctx context.Context) (aws.Config, error) {
	return config.LoadDefaultConfig(ctx, config.WithAPIOptions([]func(*middleware.Stack) error{KeepReplies}))
}

// KeepReplies keeps a busy machine from losing a reply that arrives quickly. The SDK closes a
// request's body once the reply's headers are in. If net/http has yet to check that the body is
// at its end, the closed body's WriteTo fails, and net/http drops the connection with the rest
// of the reply. A body with no WriteTo just ends.
func KeepReplies(stack *middleware.Stack) error {
	return stack.Finalize.Add(middleware.FinalizeMiddlewareFunc("KeyturnKeepReplies", hideWriteTo), middleware.After)
}

func hideWriteTo(ctx context.Context, in middleware.FinalizeInput, next middleware.FinalizeHandler) (out middleware.FinalizeOutput, metadata middleware.Metadata, err error) {
	if request, ok := in.Request.(*smithyhttp.Request); ok {
		if body, ok := request.GetStream().(io.ReadSeeker); ok {
			if in.Request, err = request.SetStream(struct{ io.ReadSeeker }{body}); err != nil {
				return out, metadata, err
			}
		}
	}
	return next.HandleFinalize(ctx, in)
}
