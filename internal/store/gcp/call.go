package gcp

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net/http"

	"keyturn/internal/egress"
	"keyturn/internal/fault"
	"keyturn/internal/store/remote"
)

// refusal is the service's own account of a failure.
type refusal struct{ Status, Message string }

func (r refusal) Error() string { return r.Status + ": " + r.Message }

// status returns the service's name for an error, such as NOT_FOUND.
func status(err error) string {
	r, _ := errors.AsType[refusal](err)
	return r.Status
}

// call gets a resource under /v1/projects/, or posts to it if there is a body.
func (d *driver) call(ctx context.Context, resource string, body, into any) error {
	req, err := d.request(ctx, resource, body)
	if err != nil {
		return err
	}
	reply, err := d.http.Do(req)
	if err != nil {
		return remote.Plain(err)
	}
	defer reply.Body.Close()
	if reply.StatusCode == http.StatusUnauthorized {
		d.login.Forget(ctx)
	}
	if reply.StatusCode != http.StatusOK {
		return classify(reply)
	}
	if json.NewDecoder(reply.Body).Decode(into) != nil {
		return fault.Unknown.Errorf("address: what answers there does not speak the protocol of Secret Manager")
	}
	return nil
}

func (d *driver) request(ctx context.Context, resource string, body any) (*http.Request, error) {
	token, err := d.login.Token(ctx)
	if err != nil {
		return nil, err
	}
	method, text := http.MethodGet, []byte(nil)
	if body != nil {
		method = http.MethodPost
		if text, err = json.Marshal(body); err != nil {
			return nil, err
		}
	}
	req, err := http.NewRequestWithContext(ctx, method, d.address+"/v1/projects/"+resource, bytes.NewReader(text))
	if err != nil {
		return nil, err
	}
	req.Header = http.Header{"Authorization": {"Bearer " + token}, "Content-Type": {"application/json"}}
	return req, nil
}

func classify(reply *http.Response) error {
	var answer struct{ Error refusal }
	_ = json.NewDecoder(reply.Body).Decode(&answer) // a proxy's page leaves only the status
	cause := map[int]string{http.StatusUnauthorized: "login: ", http.StatusForbidden: "permission: "}[reply.StatusCode]
	err := remote.KindOf(reply.StatusCode).Errorf("%sSecret Manager answered %d %w", cause, reply.StatusCode, answer.Error)
	return fault.WithRetryAfter(err, egress.RetryAfter(reply.Header))
}
