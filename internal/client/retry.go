package client

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"time"
)

const (
	firstWait = 250 * time.Millisecond
	// serverRetries is for Keyturn's own refusals, and gatewayRetries, about 8 seconds
	// in all, for those of a gateway whose functions are all busy.
	serverRetries  = 3
	gatewayRetries = 5
)

// retry calls try until it works, or its error may not be retried any more.
func (c *Client) retry(ctx context.Context, method, path string, try func() error) error {
	for attempt := 0; ; attempt++ {
		err := try()
		if attempt >= c.retriesFor(method, path, err) {
			return err
		}
		wait := firstWait << attempt
		select {
		case <-ctx.Done():
			return err
		case <-time.After(wait*3/4 + rand.N(wait/2)): // so that calls refused together come back apart
		}
	}
}

func (c *Client) retriesFor(method, path string, err error) int {
	refusal, refused := errors.AsType[*Error](err)
	switch {
	case !refused:
		return 0
	case refusal.Code == "" && (refusal.Status == http.StatusTooManyRequests || refusal.inDoubt() && c.repeatable(method, path)):
		return gatewayRetries
	case refusal.Status == http.StatusTooManyRequests || refusal.Code == "unavailable": // nothing has changed
		return serverRetries
	}
	return 0
}

// inDoubt reports whether a gateway answered in Keyturn's place, perhaps after passing the call on.
// API Gateway gives the same 503 for a function that it could not start and for one that was too slow.
func (e *Error) inDoubt() bool {
	return e.Code == "" && e.Status >= http.StatusBadGateway && e.Status <= http.StatusGatewayTimeout
}

// repeatable reports whether a call that took effect changes nothing more when it is sent again.
// A second DELETE would change nothing either, but would report a failure.
func (c *Client) repeatable(method, path string) bool {
	route, _, _ := strings.Cut(path, "?")
	return c.idempotencyKey != "" || slices.Contains([]string{http.MethodGet, http.MethodPut, http.MethodPatch}, method) ||
		method == http.MethodPost && slices.Contains([]string{"/v1/open", "/v1/check", "/v1/consumers"}, route)
}
