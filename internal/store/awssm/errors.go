package awssm

import (
	"errors"
	"net"
	"net/http"

	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"keyturn/internal/fault"
)

const (
	notFound     = "ResourceNotFoundException"
	exists       = "ResourceExistsException"
	badParameter = "InvalidParameterException"
)

// code returns the service's name for an error, if the service made it.
func code(err error) string {
	if api, ok := errors.AsType[smithy.APIError](err); ok {
		return api.ErrorCode()
	}
	return ""
}

// classify gives an SDK error its kind, and drops the SDK's long preamble.
func classify(action string, err error) error {
	if err == nil {
		return nil
	}
	if api, ok := errors.AsType[smithy.APIError](err); ok {
		kind, hint := kindOf(api.ErrorCode(), status(err))
		return kind.Errorf("secretsmanager:%s%s: %s: %s", action, hint, api.ErrorCode(), api.ErrorMessage())
	}
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "dial" {
		return fault.Unavailable.Errorf("secretsmanager:%s: cannot connect: %w", action, op)
	}
	if op, ok := errors.AsType[*smithy.OperationError](err); ok {
		err = op.Err
	}
	return fault.Unknown.Errorf("secretsmanager:%s: %w", action, err)
}

func status(err error) int {
	if reply, ok := errors.AsType[*smithyhttp.ResponseError](err); ok {
		return reply.HTTPStatusCode()
	}
	return 0
}

func kindOf(code string, status int) (kind fault.Kind, hint string) {
	switch code {
	case "ThrottlingException", "TooManyRequestsException", "RequestLimitExceeded":
		return fault.Throttled, ""
	case "AccessDeniedException", "AccessDenied":
		return fault.Denied, " (allow it for Keyturn's role)"
	case "UnrecognizedClientException", "InvalidSignatureException", "ExpiredTokenException", "InvalidClientTokenId":
		return fault.Denied, " (check Keyturn's AWS credentials)"
	case "DecryptionFailure", "EncryptionFailure":
		return fault.Denied, " (check that the secret's KMS key is enabled, and that Keyturn's role may use it)"
	case "LimitExceededException":
		return fault.Refused, " (the secret may have too many versions or labels: rotate less often, or remove labels)"
	}
	switch {
	case status == http.StatusTooManyRequests:
		return fault.Throttled, ""
	case status == http.StatusForbidden:
		return fault.Denied, ""
	case status >= http.StatusBadRequest && status < http.StatusInternalServerError && status != http.StatusRequestTimeout:
		return fault.Refused, ""
	default:
		return fault.Unknown, ""
	}
}
