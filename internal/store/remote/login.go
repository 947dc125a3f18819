package remote

import (
	"context"
	"errors"
	"net/http"

	"golang.org/x/oauth2"
	"golang.org/x/sync/semaphore"

	"keyturn/internal/fault"
)

// Login keeps an OAuth 2 access token, and gets another shortly before it expires.
type Login struct {
	http   *http.Client
	source func(context.Context) oauth2.TokenSource

	// turn guards token. Unlike a mutex, it can be given up on.
	turn  *semaphore.Weighted
	token *oauth2.Token
}

// NewLogin returns one that takes its tokens from source, through the client.
func NewLogin(client *http.Client, source func(context.Context) oauth2.TokenSource) *Login {
	return &Login{http: client, source: source, turn: semaphore.NewWeighted(1)}
}

// FixedLogin returns one that has only this token.
func FixedLogin(token string) *Login {
	return NewLogin(new(http.Client), func(context.Context) oauth2.TokenSource {
		return oauth2.StaticTokenSource(&oauth2.Token{AccessToken: token})
	})
}

// Token returns a live token. Its errors never claim that a store may have changed.
func (l *Login) Token(ctx context.Context) (string, error) {
	if err := l.turn.Acquire(ctx, 1); err != nil {
		return "", fault.Unavailable.Errorf("waiting for the login: %w", err)
	}
	defer l.turn.Release(1)
	if !l.token.Valid() {
		call := &tokenCall{ctx: ctx, next: l.http.Transport}
		token, err := l.source(context.WithValue(ctx, oauth2.HTTPClient, &http.Client{Transport: call})).Token()
		if err != nil || !token.Valid() {
			return "", call.explain(err)
		}
		l.token = token
	}
	return l.token.AccessToken, nil
}

// Forget drops a token that the store has refused.
func (l *Login) Forget(ctx context.Context) {
	if l.turn.Acquire(ctx, 1) == nil {
		defer l.turn.Release(1)
		l.token = nil
	}
}

// tokenCall makes up for oauth2's JWT grant, which heeds no context and flattens errors.
type tokenCall struct {
	ctx  context.Context
	next http.RoundTripper
	err  error
}

func (c *tokenCall) RoundTrip(req *http.Request) (reply *http.Response, err error) {
	reply, c.err = c.next.RoundTrip(req.WithContext(c.ctx))
	return reply, c.err
}

func (c *tokenCall) explain(err error) error {
	refusal, answered := errors.AsType[*oauth2.RetrieveError](err)
	switch {
	case c.err != nil:
		return fault.Unavailable.Errorf("logging in: %w", c.err)
	case !answered:
		return fault.Denied.Errorf("login: the answer holds no usable token")
	}
	kind := fault.Denied
	switch KindOf(refusal.Response.StatusCode) {
	case fault.Throttled:
		kind = fault.Throttled
	case fault.Unknown:
		kind = fault.Unavailable
	}
	return kind.Errorf("login: the answer is %d: %s", refusal.Response.StatusCode, refusal.Body)
}
