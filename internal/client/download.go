package client

import (
	"context"
	"io"
	"net/http"
)

// Download posts body, and gives read the answer as it arrives, however long that takes.
func (c *Client) Download(ctx context.Context, path string, body any, read func(io.Reader) error) error {
	req, err := c.request(ctx, http.MethodPost, path, encode(body))
	if err != nil {
		return err
	}
	patient := *c.HTTP
	patient.Timeout = 0
	resp, err := patient.Do(req)
	if err != nil {
		return &Unreachable{c.Address, err}
	}
	defer func() { _ = resp.Body.Close() }()
	if resp.StatusCode != http.StatusOK {
		answer, _ := io.ReadAll(io.LimitReader(resp.Body, 1<<20)) // the status alone will do
		return c.refusal(resp, answer)
	}
	return read(resp.Body)
}
