// These tests fill in each template of examples/adapters with a fake vendor, run it as a
// process behind HTTPS, and let the real server drive it. They also show Keyturn's requests
// to verifiers that others wrote.
package templates_test

import (
	"net/http"
	"os/exec"
	"path/filepath"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const (
	path      = "shop/prod/KEY"
	oldSecret = "whsec-00112233445566778899aabbccddeeff"
	newSecret = "whsec-ffeeddccbbaa99887766554433221100"
)

func TestTypeScriptTemplatesRotateAndRevoke(t *testing.T) {
	dir := buildTypeScript(t)
	node, err := exec.LookPath("node")
	expect.OK(t, err)
	hosts := map[string]func(t *testing.T, env ...string) http.Handler{
		"lambda": func(t *testing.T, env ...string) http.Handler {
			return lambda(t, dir, []string{node, testdata("lambda-runtime.js")}, env...)
		},
		"cloudrun": func(t *testing.T, env ...string) http.Handler {
			return nodeServer(t, dir, filepath.Join(dir, "dist/src/cloudrun.js"), env...)
		},
		"azure": func(t *testing.T, env ...string) http.Handler {
			return nodeServer(t, dir, testdata("azure-host.js"), env...)
		},
	}
	for name, host := range hosts {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			v := newVendor(t)
			driveWebhook(t, v, newFront(t, host(t, v.env, "SIGNING_SECRET="+newSecret, "PREVIOUS_SIGNING_SECRET="+oldSecret)))
		})
	}
}

func driveWebhook(t *testing.T, v *vendor, f *front) {
	s := e2e.Serve(t, f.trust)
	signedWith := func(secret string) e2e.M { return e2e.M{"type": "webhook", "url": f.url, "signing_secret": secret} }
	create(s.Client, path, signedWith(oldSecret))
	first := s.Value(path)

	s.OK("PUT /v1/secrets/"+path, e2e.M{"strategy": signedWith(newSecret)})
	f.loseNext.Store(true)
	s.OK("POST /v1/rotate", e2e.M{"path": path})
	s.AwaitVersion(path, 2)
	second := s.Value(path)
	v.holds(t, first, second)

	s.Rotate(e2e.M{"path": path, "grace_period": "0s"}).Has("status", "success")
	v.awaitRevoked(t, first)
	v.awaitRevoked(t, second)
	third := s.Value(path)

	s.OK("PUT /v1/secrets/"+path, e2e.M{"strategy": signedWith("whsec-not-known-to-the-adapter-000000")})
	s.Rotate(e2e.M{"path": path}).Mentions("error", "401")
	v.holds(t, third)
	s.CheckNoLeak(first, second, third, oldSecret, newSecret)
}

// servePython starts a server, and a Python template that trusts it for shop/prod.
func servePython(t *testing.T, handler string) (*e2e.Server, *vendor, *front) {
	testenv.Tool(t, "adapters.stamp")
	s, v := e2e.Serve(t, "KEYTURN_CA_FILE="+testenv.TLS(t).CAFile), newVendor(t)
	function := pythonLambda(t, handler, v.env, "KEYTURN_ISSUER="+s.URL, "KEYTURN_ORG=default", "KEYTURN_ENV=shop/prod")
	return s, v, newFront(t, function)
}

func TestPythonRotatorAlternatesTwoSlots(t *testing.T) {
	t.Parallel()
	s, v, f := servePython(t, "rotator.handler")
	keyIn := func(slot string) string {
		return s.OK("GET /v1/secrets/"+path, nil).Has("data.slot", slot).Text("data.key")
	}
	create(s.Client, path, e2e.M{"type": "external", "url": f.url, "request": e2e.M{"name": "shop"}})
	first := keyIn("a")

	f.loseNext.Store(true)
	s.OK("POST /v1/rotate", e2e.M{"path": path})
	s.AwaitVersion(path, 2)
	second := keyIn("b")
	v.holds(t, first, second)

	s.Do("POST /v1/rotate", e2e.M{"path": path}).Is(http.StatusConflict)
	s.Rotate(e2e.M{"path": path, "force": true}).Has("status", "success")
	v.holds(t, second, keyIn("a"))
	s.CheckNoLeak(first, second)
}

func TestPythonProviderAnswersEachOpenOfItsOwnEnvironment(t *testing.T) {
	t.Parallel()
	s, v, f := servePython(t, "provider.handler")
	const echo = "鍵 <&> \u2028"
	source := e2e.M{"source": e2e.M{"url": f.url + "?v=1", "request": e2e.M{"name": "shop", "echo": echo}}}
	s.OK("PUT /v1/secrets/"+path, source)
	open := func() string {
		reply := s.OK("POST /v1/open", e2e.M{"path": "shop/prod"})
		return reply.Has("values.KEY.response.echo", echo).Text("values.KEY.response.key")
	}
	first, second := open(), open()
	if first == second {
		t.Error("two opens gave the same key")
	}

	s.OK("PUT /v1/secrets/shop/dev/KEY", source)
	s.Do("POST /v1/open", e2e.M{"path": "shop/dev"}).Fails(http.StatusBadGateway, "KEYTURN_ENV")
	v.holds(t, second)
	s.CheckNoLeak(first, second)
}
