package storetest

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"

	"keyturn/internal/fault"
)

// Fault is a way for one call to a store to go wrong.
type Fault int

const (
	// None lets the call through.
	None Fault = iota
	// LoseRequest breaks the connection before the store acts.
	LoseRequest
	// LoseReply breaks the connection after the store has acted.
	LoseReply
	// Throttle answers "slow down".
	Throttle
	// Deny answers "access denied".
	Deny
	// Echo refuses the call with a message that quotes the request.
	Echo
)

// Err is how a driver reports a call that the fault stops before it takes effect.
func (f Fault) Err() error {
	return map[Fault]error{
		LoseRequest: io.EOF, Throttle: fault.Throttled.Errorf("slow down"), Deny: fault.Denied.Errorf("no"), Echo: fault.Refused.Errorf("no"),
	}[f]
}

// Injector picks the call that goes wrong. Its zero value picks none.
type Injector struct {
	mu    sync.Mutex
	left  int
	fault func() Fault
}

// Arm has fault run just before the nth call from now, and decide its fate.
func (in *Injector) Arm(nth int, fault func() Fault) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.left, in.fault = nth, fault
}

// Disarm reports whether the armed call was reached.
func (in *Injector) Disarm() (fired bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	fired, in.left = in.left == 0, 0
	return fired
}

// Next counts a call, and returns its fate.
func (in *Injector) Next() Fault {
	in.mu.Lock()
	fault, due := in.fault, in.left == 1
	in.left = max(in.left-1, 0)
	in.mu.Unlock()
	if due {
		return fault()
	}
	return None
}

// Transport is an [http.RoundTripper] that fails the calls that its Injector picks.
type Transport struct {
	Injector
	Base http.RoundTripper
	// Refusal words a Throttle, Deny or Echo as the store would.
	Refusal func(fault Fault, request []byte) (status int, body string)
}

// RoundTrip implements [http.RoundTripper].
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	req, body, err := Buffer(req)
	if err != nil {
		return nil, err
	}
	switch fault := t.Next(); fault {
	case None:
		return t.Base.RoundTrip(req)
	case LoseRequest:
		return nil, io.ErrUnexpectedEOF
	case LoseReply:
		reply, err := t.Base.RoundTrip(req)
		if err == nil {
			err = reply.Body.Close()
		}
		return nil, errors.Join(io.ErrUnexpectedEOF, err)
	default:
		reply := Reply(t.Refusal(fault, body))
		reply.Request = req
		return reply, nil
	}
}

// Buffer returns a request's body, and a copy of the request that can still be sent.
func Buffer(req *http.Request) (*http.Request, []byte, error) {
	if req.Body == nil {
		return req, nil, nil
	}
	body, err := io.ReadAll(req.Body)
	err = errors.Join(err, req.Body.Close())
	req = req.Clone(req.Context())
	req.Body = io.NopCloser(bytes.NewReader(body))
	return req, body, err
}

// Reply makes a JSON response.
func Reply(status int, body string) *http.Response {
	return &http.Response{
		StatusCode: status, Header: http.Header{"Content-Type": {"application/json"}},
		ContentLength: int64(len(body)), Body: io.NopCloser(strings.NewReader(body)),
	}
}
