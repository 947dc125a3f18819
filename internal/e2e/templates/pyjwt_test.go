package templates_test

import (
	"bufio"
	"encoding/json"
	"os/exec"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

const jwksPath = "/.well-known/jwks.json"

// A jwtCase is a request, with what its receiver expects of it.
type jwtCase struct {
	Token    string `json:"token"`
	Body     string `json:"body"`
	Issuer   string `json:"issuer"`
	Audience string `json:"audience"`
	Later    int    `json:"later"` // seconds by which the receiver's clock is moved on
}

func (f *front) lastJWT(issuer string) jwtCase {
	r := f.last.Load()
	token := strings.TrimPrefix(r.header.Get("Authorization"), "Bearer ")
	return jwtCase{Token: token, Body: r.body, Issuer: issuer, Audience: f.url}
}

// A judge fails the test unless PyJWT gives the wanted verdict.
type judge func(c jwtCase, want string) gjson.Result

// pyJWT runs one PyJWKClient until the test ends.
func pyJWT(t *testing.T, jwksURL string) judge {
	cmd := exec.Command(testenv.Tool(t, "adapters/bin/python"), testdata("pyjwt_verifier.py"), jwksURL)
	cmd.Stderr = t.Output()
	stdin, err := cmd.StdinPipe()
	expect.OK(t, err)
	stdout, err := cmd.StdoutPipe()
	expect.OK(t, err)
	expect.OK(t, cmd.Start())
	t.Cleanup(func() { expect.OK(t, stdin.Close()); expect.OK(t, cmd.Wait()) })
	lines := bufio.NewReader(stdout)
	return func(c jwtCase, want string) gjson.Result {
		t.Helper()
		expect.OK(t, json.NewEncoder(stdin).Encode(c))
		line, err := lines.ReadString('\n')
		expect.OK(t, err)
		if gjson.Get(line, "verdict").String() != want {
			t.Fatalf("PyJWT says %s, want %s", line, want)
		}
		return gjson.Parse(line)
	}
}

// acceptsOnly checks that the request passes as it is, and fails with any one thing changed.
func (j judge) acceptsOnly(c jwtCase) (claims gjson.Result) {
	body, audience, issuer, old := c, c, c, c
	body.Body += " "
	audience.Audience += "/other"
	issuer.Issuer += "/other"
	old.Later = 3600
	j(body, "wrong body_hash")
	j(audience, "InvalidAudienceError")
	j(issuer, "InvalidIssuerError")
	j(old, "ExpiredSignatureError")
	return j(c, "accepted").Get("claims")
}

func TestPyJWTAcceptsOnlyWhatWasSigned(t *testing.T) {
	t.Parallel()
	f := newFront(t, answering(`{"key":"k"}`))
	s := e2e.Serve(t, f.trust)
	create(s.Client, path, e2e.M{"type": "external", "url": f.url, "request": e2e.M{"name": "clé-🔑"}})
	discovered := s.As("").OK("GET /.well-known/openid-configuration", nil).Has("issuer", s.URL).Text("jwks_uri")
	for _, jwks := range []string{discovered, s.URL + "/oidc/.well-known/jwks"} {
		claims := pyJWT(t, jwks).acceptsOnly(f.lastJWT(s.URL))
		if got, want := claims.Get("sub").String(), "pulumi:environments:org:default:env:shop/prod"; got != want {
			t.Errorf("sub is %q, want %q", got, want)
		}
	}
}

// signedCalls returns a server, and a function that has it sign one more call.
func signedCalls(t *testing.T) (*e2e.Server, func() jwtCase) {
	f := newFront(t, answering(`{"key":"k"}`))
	s := e2e.Serve(t, f.trust)
	s.OK("PUT /v1/secrets/"+path, e2e.M{"source": e2e.M{"url": f.url}})
	return s, func() jwtCase {
		s.OK("POST /v1/open", e2e.M{"path": path})
		return f.lastJWT(s.URL)
	}
}

// acceptsFromCache is stricter than acceptance: PyJWKClient fetches again on an
// unknown kid, and other verifiers do not.
func (j judge) acceptsFromCache(t *testing.T, c jwtCase) (kid string) {
	t.Helper()
	result := j(c, "accepted")
	if fetches := result.Get("fetches").Int(); fetches != 1 {
		t.Errorf("the key set was fetched %d times, want once", fetches)
	}
	return result.Get("kid").String()
}

func TestAKeySetCachedBeforeASigningKeyRotationWorksDuringTheOverlap(t *testing.T) {
	t.Parallel()
	s, call := signedCalls(t)
	cached := pyJWT(t, s.URL+jwksPath)
	cached.acceptsFromCache(t, call())
	s.OK("POST /v1/signing-keys/rotate", nil).Has("data.1.status", "next")
	cached.acceptsFromCache(t, call())
}

func TestAKeySetCachedDuringTheOverlapWorksAfterTheSwitch(t *testing.T) {
	t.Parallel()
	s, call := signedCalls(t)
	cached, before := pyJWT(t, s.URL+jwksPath), call()
	next := s.OK("POST /v1/signing-keys/rotate", e2e.M{"overlap": "2s"}).Text("data.1.kid")
	old := cached.acceptsFromCache(t, before)

	s.Await("/v1/signing-keys", func(r e2e.Reply) bool { return r.Text("data.1.status") == "signing" })
	if kid := cached.acceptsFromCache(t, call()); kid != next || kid == old {
		t.Errorf("the key %s signed, want %s in place of %s", kid, next, old)
	}
	pyJWT(t, s.URL+jwksPath)(before, "accepted") // a call that was in flight
}
