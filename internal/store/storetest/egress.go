package storetest

import (
	"net/http"
	"testing"

	"keyturn/internal/egress"
)

// Egress is the way out of keyturn serve, with a transport of the test's before it.
type Egress struct {
	*egress.Client
	Transport http.RoundTripper
}

// NewEgress returns one that trusts the roots in caFile, unless that is "".
func NewEgress(t testing.TB, caFile string) *Egress {
	t.Helper()
	client, err := egress.New(egress.Rules{Loopback: true}, caFile)
	if err != nil {
		t.Fatal(err)
	}
	return &Egress{client, client.StoreHTTP().Transport}
}

// StoreHTTP returns a client on the transport.
func (e *Egress) StoreHTTP() *http.Client { return &http.Client{Transport: e.Transport} }

// Inject puts a [Transport] before the calls that are not logins.
func (e *Egress) Inject(refusal func(Fault, []byte) (int, string), isLogin func(*http.Request) bool) *Injector {
	faulty := &Transport{Base: e.Transport, Refusal: refusal}
	e.Transport = RoundTripper(func(req *http.Request) (*http.Response, error) {
		if isLogin(req) {
			return faulty.Base.RoundTrip(req)
		}
		return faulty.RoundTrip(req)
	})
	return &faulty.Injector
}

// RoundTripper makes a function an [http.RoundTripper].
type RoundTripper func(*http.Request) (*http.Response, error)

// RoundTrip calls f.
func (f RoundTripper) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

// Status is the HTTP status that most stores give a Throttle, Deny or Echo.
func (f Fault) Status() int {
	return map[Fault]int{Throttle: http.StatusTooManyRequests, Deny: http.StatusForbidden, Echo: http.StatusBadRequest}[f]
}
