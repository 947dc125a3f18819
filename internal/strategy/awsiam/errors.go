package awsiam

import (
	"errors"
	"fmt"
	"net"
	"net/http"

	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"keyturn/internal/egress"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
)

const (
	noSuchEntity = "NoSuchEntity"
	// unknownKey is also the answer to a key that is inactive, or too new.
	unknownKey  = "InvalidClientTokenId"
	wrongSecret = "SignatureDoesNotMatch"
)

// code returns the service's name for an error, if the service made it.
func code(err error) string {
	if api, ok := errors.AsType[smithy.APIError](err); ok {
		return api.ErrorCode()
	}
	return ""
}

func (u *user) classify(action string, err error) error {
	return classify(fmt.Sprintf("iam:%s on the user %q", action, u.User), err)
}

// classify gives an SDK error its kind, and drops the SDK's long preamble.
func classify(call string, err error) error {
	if err == nil {
		return nil
	}
	reply, answered := errors.AsType[*smithyhttp.ResponseError](err)
	if api, ok := errors.AsType[smithy.APIError](err); ok && answered {
		kind, hint := kindOf(api.ErrorCode(), reply.HTTPStatusCode())
		if api.ErrorCode() == wrongSecret { // its message can quote the request, with the session token
			return kind.Errorf("%s%s: %s", call, hint, wrongSecret)
		}
		return kind.Errorf("%s%s: %s", call, hint, secret.Scrub(api.ErrorCode()+": "+api.ErrorMessage()))
	}
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "dial" {
		return fault.Unavailable.Errorf("%s: cannot connect to AWS: %w", call, egress.Explain(op))
	}
	if op, ok := errors.AsType[*smithy.OperationError](err); ok {
		err = op.Err
	}
	return fault.Unknown.Errorf("%s: %w", call, egress.Explain(err))
}

func kindOf(code string, status int) (kind fault.Kind, hint string) {
	switch {
	case code == "Throttling", code == "ThrottlingException", code == "RequestLimitExceeded", status == http.StatusTooManyRequests:
		return fault.Throttled, ""
	case code == "AccessDenied", code == "AccessDeniedException":
		return fault.Refused, " (Keyturn lacks this permission)"
	case code == unknownKey, code == wrongSecret, code == "ExpiredToken":
		return fault.Refused, " (check Keyturn's own AWS credentials)"
	case status >= http.StatusBadRequest && status < http.StatusInternalServerError && status != http.StatusRequestTimeout:
		return fault.Refused, ""
	default:
		return fault.Unknown, ""
	}
}

// unchanged is for the error of a call that only reads: whatever became of it, it changed nothing.
func unchanged(err error) error {
	if fault.Is(err, fault.Unknown) {
		return fault.Unavailable.Errorf("%w", err)
	}
	return err
}
