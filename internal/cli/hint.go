package cli

import (
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"keyturn/internal/cli/screen"
	"keyturn/internal/client"
)

// hinted is an error with the next step.
type hinted struct {
	error
	hint string
}

func (h hinted) Unwrap() error { return h.error }

func withHint(err error, format string, args ...any) error {
	return hinted{err, fmt.Sprintf(format, args...)}
}

// exitStatus is a status to end with, and the cause to print, if it is ours.
type exitStatus struct {
	status int
	cause  error
}

func (e exitStatus) Error() string { return fmt.Sprint(e.cause) }

// conclude prints an error with its hint, and returns the exit status.
func conclude(w io.Writer, cmd *cobra.Command, err error) int {
	if err == nil {
		return 0
	}
	status := 1
	if exit, ok := errors.AsType[exitStatus](err); ok {
		if status = exit.status; exit.cause == nil {
			return status
		}
	}
	hint := nextStep(err)
	if _, ok := errors.AsType[usageError](err); ok {
		if status = 2; hint == "" {
			hint = cmd.CommandPath() + " --help has examples"
		}
	}
	_, _ = fmt.Fprintln(w, "keyturn:", screen.Text(err.Error()))
	if hint != "" {
		_, _ = fmt.Fprintln(w, "hint:", screen.Line(hint))
	}
	return status
}

func nextStep(err error) string {
	if h, ok := errors.AsType[hinted](err); ok {
		return h.hint
	}
	if client.StatusOf(err) == http.StatusUnauthorized && os.Getenv("KEYTURN_AUTH") != "" {
		return "an admin lets your role in with keyturn issuer trust-aws, whose --audience must match KEYTURN_AUDIENCE"
	}
	if refusal, ok := errors.AsType[*client.Error](err); ok {
		return afterRefusal(refusal)
	}
	_, untrusted := errors.AsType[x509.UnknownAuthorityError](err)
	_, unreachable := errors.AsType[*client.Unreachable](err)
	switch {
	case untrusted:
		return "set KEYTURN_CA_FILE to the PEM file of the authority that signed its certificate"
	case unreachable && os.Getenv("KEYTURN_ADDR") == "":
		return "start a server with keyturn serve, or set KEYTURN_ADDR to yours"
	case unreachable:
		return "check KEYTURN_ADDR, and that the server is up"
	case errors.Is(err, client.ErrNoToken):
		return "keyturn serve saves the first token in its data folder: export KEYTURN_TOKEN_FILE=.keyturn/admin.token"
	case errors.Is(err, client.ErrEmpty):
		return "a prefix matches whole segments and case; keyturn list shows what there is"
	}
	return ""
}

// afterRefusal goes by the error's remedy, or else by its status.
func afterRefusal(e *client.Error) string {
	if hint := e.Hint(); hint != "" {
		return hint
	}
	switch {
	case e.Code == "" && e.Status == http.StatusTooManyRequests:
		return "the gateway is limiting requests; try again, or raise the stack's ApiRateLimit"
	case strings.Contains(e.Message, "AllowedSourceRanges"):
		return "call from an allowed network, or add your address to that parameter and deploy"
	case e.Code == "" && e.Status < http.StatusInternalServerError:
		return "that answer is not Keyturn's; check KEYTURN_ADDR, with its scheme and any stage"
	case e.Status == http.StatusUnauthorized:
		return "check KEYTURN_TOKEN or KEYTURN_TOKEN_FILE: the token may be mistyped, expired, revoked or another server's"
	case e.Status == http.StatusForbidden:
		return "keyturn whoami shows what this token may do"
	case e.Status == http.StatusGone:
		return "keyturn versions PATH shows which versions can be read"
	case e.Status == http.StatusInternalServerError && e.RequestID != "":
		return "look for " + e.RequestID + " in the server's log"
	}
	return ""
}
