// Package client calls Keyturn's public API. The public package watch is built on it,
// so it needs nothing outside the standard library.
package client

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"

	"keyturn/internal/fault"
)

// Client is safe for concurrent use.
type Client struct {
	// Address has no trailing slash. It may end in a path, such as a gateway's stage.
	Address string
	// TokenFile is read at each call, unless there is a Token.
	Token, TokenFile string
	// Login, if set, gives each call's token in their place.
	Login func(context.Context) (string, error)
	// Tenant is where the operator acts, if not in their own.
	Tenant string
	HTTP   *http.Client

	idempotencyKey string
	// loginName begins the errors of Login.
	loginName string
}

// Once returns a client for one request that must take effect only once. It sends
// an Idempotency-Key, so a repeat by a proxy, or by this client, changes nothing more.
func (c *Client) Once() *Client {
	once := *c
	once.idempotencyKey = rand.Text()
	return &once
}

// Error is a refusal by the server, or by a proxy before it, which gives no Code.
type Error struct {
	Status int
	Problem
}

// Problem has the fields of wire.Problem, whose package needs more than the standard library.
type Problem struct {
	Code      string       `json:"code"`
	Message   string       `json:"message"`
	RequestID string       `json:"request_id"`
	Field     string       `json:"field"`
	Remedy    fault.Remedy `json:"remedy"`
	Subject   string       `json:"subject"`
	Cause     string       `json:"cause"`
}

// ErrLoginUnavailable marks a failure of Login that may pass by itself.
var ErrLoginUnavailable = errors.New("AWS gave no token")

// ErrEmpty is far more often a mistyped prefix than a wish for no secrets.
var ErrEmpty = errors.New("there is no secret with a value")

// Error leaves out the API's advice where [Error.Hint] has its own.
func (e *Error) Error() string {
	if e.Hint() != "" {
		return e.Cause
	}
	return e.Message
}

// StatusOf returns the HTTP status of a refusal, or 0 for any other error.
func StatusOf(err error) int {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal.Status
	}
	return 0
}

// Unreachable is a call that got no answer, and so may have taken effect.
type Unreachable struct {
	Address string
	Cause   error
}

func (e *Unreachable) Error() string {
	return fmt.Sprintf("cannot reach Keyturn at %s: %v", e.Address, e.Cause)
}

func (e *Unreachable) Unwrap() error { return e.Cause }

// Passing reports whether the same call may well work a little later.
func Passing(err error) bool {
	_, unreachable := errors.AsType[*Unreachable](err)
	status := StatusOf(err)
	return unreachable || errors.Is(err, ErrLoginUnavailable) ||
		status == http.StatusTooManyRequests || status >= http.StatusInternalServerError && status != http.StatusNotImplemented
}

// Do sends body, unless it is nil, and decodes the answer into reply, unless that is nil.
func (c *Client) Do(ctx context.Context, method, path string, body, reply any) error {
	_, err := c.Send(ctx, method, path, body, reply)
	return err
}

// Send is Do that also returns the status, as 202 says that work goes on. A call
// that is turned away is tried again, where that cannot make it take effect twice.
func (c *Client) Send(ctx context.Context, method, path string, body, reply any) (status int, err error) {
	var content []byte
	if body != nil {
		content = encode(body)
	}
	inDoubt := false
	err = c.retry(ctx, method, path, func() (err error) {
		status, err = c.try(ctx, method, path, content, reply)
		refusal, refused := errors.AsType[*Error](err)
		// A conflict at a later try may be with what the earlier one did.
		if inDoubt = inDoubt || refused && refusal.inDoubt() && method != http.MethodGet; inDoubt && refused {
			const doubt = "; a gateway failed, so the request may or may not have taken effect"
			refusal.Message, refusal.Cause = refusal.Message+doubt, refusal.Cause+doubt
		}
		return err
	})
	return status, err
}

// encode leaves the text of raw members as it is.
func encode(body any) []byte {
	var b bytes.Buffer
	enc := json.NewEncoder(&b)
	enc.SetEscapeHTML(false)
	_ = enc.Encode(body) // callers pass strings, and JSON that has been parsed
	return bytes.TrimSuffix(b.Bytes(), []byte("\n"))
}

func (c *Client) try(ctx context.Context, method, path string, content []byte, reply any) (int, error) {
	req, err := c.request(ctx, method, path, content)
	if err != nil {
		return 0, err
	}
	resp, err := c.HTTP.Do(req)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return 0, &Unreachable{c.Address, failure.Err}
	}
	defer func() { _ = resp.Body.Close() }()
	answer, err := io.ReadAll(resp.Body)
	switch {
	case err != nil:
		return 0, &Unreachable{c.Address, err}
	case resp.StatusCode >= http.StatusMultipleChoices:
		return resp.StatusCode, c.refusal(resp, answer)
	case resp.StatusCode == http.StatusNoContent:
		return resp.StatusCode, nil
	case !json.Valid(answer):
		return resp.StatusCode, fmt.Errorf("%s does not answer in JSON; is KEYTURN_ADDR the address of Keyturn?", c.Address)
	case reply == nil:
		return resp.StatusCode, nil
	}
	return resp.StatusCode, json.Unmarshal(answer, reply)
}

func (c *Client) request(ctx context.Context, method, path string, content []byte) (*http.Request, error) {
	token, err := c.bearer(ctx)
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, method, c.Address+path, bytes.NewReader(content))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer "+token)
	req.Header.Set("Content-Type", "application/json")
	if c.idempotencyKey != "" {
		req.Header.Set("Idempotency-Key", c.idempotencyKey)
	}
	if c.Tenant != "" {
		req.Header.Set("X-Keyturn-Tenant", c.Tenant)
	}
	return req, nil
}

func (c *Client) refusal(resp *http.Response, answer []byte) *Error {
	var failure struct{ Error Problem }
	if json.Unmarshal(answer, &failure) != nil || failure.Error.Message == "" {
		failure.Error = Problem{Message: c.Address + " answered " + resp.Status}
	}
	return &Error{resp.StatusCode, failure.Error}
}
