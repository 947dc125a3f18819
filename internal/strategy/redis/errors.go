package redis

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"strings"
	"syscall"

	goredis "github.com/redis/go-redis/v9"

	"keyturn/internal/egress"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
)

// answered is an error that the server gave, so the command had no effect.
type answered struct {
	error
	text string
}

func (a answered) Unwrap() error { return a.error }

// answer returns the server's own words, or "" if it gave none.
func answer(err error) string {
	a, _ := errors.AsType[answered](err)
	return a.text
}

// unreachable is the failure to get a connection.
type unreachable struct{ error }

func handshakeFailed(err error) error {
	hint := ` (if this port takes plain text, use the TLS port or set "tls": "disable")`
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		hint = ""
	}
	return fmt.Errorf("the TLS handshake failed: %w%s", egress.Explain(err), hint)
}

// explain puts an error in words that name its cause, and hold none of the hidden values.
func explain(err error, command, who string, hidden ...secret.Value) error {
	if dial, ok := errors.AsType[unreachable](err); ok {
		return dial.error
	}
	reply, ok := errors.AsType[goredis.Error](err)
	if !ok {
		return broken(err, hidden)
	}
	text := reply.Error()
	switch code, _, _ := strings.Cut(text, " "); code {
	case "WRONGPASS":
		err = fault.Refused.Errorf("%s cannot log in: the password is wrong, or the user is missing or off", who)
	case "NOPERM":
		err = lacks(who, command)
	default:
		err = fmt.Errorf("%s: %s", strings.ToUpper(command), secret.Scrub(text, hidden...))
	}
	return answered{err, text}
}

func lacks(who, command string) error {
	return fmt.Errorf("%s may not run %s; grant it +%s", who, strings.ToUpper(command), strings.ReplaceAll(command, " ", "|"))
}

func broken(err error, hidden []secret.Value) error {
	text := secret.Scrub(egress.Explain(err).Error(), hidden...)
	if errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) {
		text += " (a server does that if it requires TLS or a client certificate, or is stopping)"
	}
	return errors.New(text)
}
