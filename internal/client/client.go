// Package client calls Keyturn's public API.
package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"keyturn/internal/api"
	"keyturn/internal/settings"
)

// Client is safe for concurrent use.
type Client struct {
	Address, Token string
	HTTP           *http.Client
}

// FromEnvironment returns the client that KEYTURN_ADDR and KEYTURN_TOKEN describe.
func FromEnvironment() (*Client, error) {
	token := strings.TrimSpace(os.Getenv("KEYTURN_TOKEN"))
	if token == "" {
		return nil, errors.New("KEYTURN_TOKEN is not set; keyturn serve keeps the first token in admin.token, in its data folder")
	}
	address := cmp.Or(os.Getenv("KEYTURN_ADDR"), "http://127.0.0.1:8700")
	return &Client{strings.TrimRight(address, "/"), token, &http.Client{Timeout: time.Minute}}, nil
}

// Error is a refusal by the server.
type Error struct {
	Status int
	api.Problem
}

func (e *Error) Error() string { return e.Message }

// Do sends body, unless it is nil, and decodes the answer into reply, unless that is nil.
func (c *Client) Do(ctx context.Context, method, path string, body, reply any) error {
	var content io.Reader
	if body != nil {
		content = bytes.NewReader(settings.Encode(body))
	}
	req, err := http.NewRequestWithContext(ctx, method, c.Address+path, content)
	if err != nil {
		return fmt.Errorf("KEYTURN_ADDR: %w", err)
	}
	req.Header.Set("Authorization", "Bearer "+c.Token)
	req.Header.Set("Content-Type", "application/json")
	resp, err := c.HTTP.Do(req)
	if err != nil {
		return fmt.Errorf("cannot reach Keyturn; is KEYTURN_ADDR right, and the server up? %w", err)
	}
	defer func() { _ = resp.Body.Close() }()
	if resp.StatusCode >= http.StatusMultipleChoices {
		failure := api.Failure{Error: api.Problem{Message: "the server answered " + resp.Status}}
		_ = json.NewDecoder(resp.Body).Decode(&failure) // a proxy's error has another form
		return &Error{resp.StatusCode, failure.Error}
	}
	if reply == nil || resp.StatusCode == http.StatusNoContent {
		return nil
	}
	return json.NewDecoder(resp.Body).Decode(reply)
}
