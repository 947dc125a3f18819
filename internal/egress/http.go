package egress

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strconv"
	"sync/atomic"
	"time"

	"keyturn/internal/fault"
)

// HTTP returns a client, for an SDK, that keeps the rules of this package. It
// reads each answer whole. A failure before a connection was made is
// fault.Unavailable, and any later one is of unknown outcome.
func (c *Client) HTTP() *http.Client { return c.http(false) }

// StoreHTTP is HTTP for a store, which on loopback may be plain HTTP.
func (c *Client) StoreHTTP() *http.Client { return c.http(true) }

func (c *Client) http(plainOnLoopback bool) *http.Client {
	return &http.Client{Transport: guard{c.transport, plainOnLoopback}}
}

type guard struct {
	next            http.RoundTripper
	plainOnLoopback bool
}

func (g guard) RoundTrip(req *http.Request) (*http.Response, error) {
	if err := checkScheme(req.URL, g.plainOnLoopback); err != nil {
		return nil, fault.Unavailable.Errorf("the address %w", err)
	}
	ctx, cancel := context.WithTimeout(req.Context(), Timeout)
	defer cancel()
	var connected atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }})

	resp, err := g.next.RoundTrip(req.WithContext(ctx))
	if err == nil {
		err = readWhole(resp)
	}
	switch {
	case err == nil:
		return resp, nil
	case connected.Load():
		return nil, fault.Unknown.Errorf("%s: %w", req.URL.Host, Explain(err))
	case fault.Is(err, fault.Unavailable):
		return nil, err
	default:
		return nil, fault.Unavailable.Errorf("cannot connect to %s: %w", req.URL.Host, Explain(err))
	}
}

func readWhole(resp *http.Response) error {
	defer resp.Body.Close()
	if resp.StatusCode/100 == 3 && resp.StatusCode != http.StatusNotModified {
		return fmt.Errorf("it answered %d, a redirect, which is never followed; use the final URL", resp.StatusCode)
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, MaxReplyBytes+1))
	if len(body) > MaxReplyBytes {
		return errors.New("its answer is too large: the limit is 1 MiB")
	}
	resp.Body = io.NopCloser(bytes.NewReader(body))
	return err
}

// Reply is a whole answer.
type Reply struct {
	Status int
	Header http.Header
	Body   []byte
}

// PostJSON returns any answer that arrives whole, whatever its status. Its errors
// name the host and the cause, and not the rest of the URL.
func (c *Client) PostJSON(ctx context.Context, address string, header http.Header, body []byte) (Reply, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, address, bytes.NewReader(body))
	if err != nil {
		return Reply{}, fault.Unavailable.Errorf("the URL is not valid")
	}
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("User-Agent", "Keyturn")
	maps.Copy(req.Header, header)
	resp, err := c.HTTP().Do(req)
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return Reply{}, wrapped.Err
	} else if err != nil {
		return Reply{}, err
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	return Reply{resp.StatusCode, resp.Header, text}, err
}

// RetryAfter returns the wait that an answer asks for, or zero.
func RetryAfter(header http.Header) time.Duration {
	text := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(text, 10, 31); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if at, err := http.ParseTime(text); err == nil {
		return max(time.Until(at), 0)
	}
	return 0
}
