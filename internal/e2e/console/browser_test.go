// Package console drives the web console in headless Chromium, against the real
// server. Each flow is a script in testdata, and the Go side starts what it needs.
package console

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// serve runs a server that trusts the test's certificate.
func serve(t testing.TB) *e2e.Server {
	t.Helper()
	testenv.Tool(t, "console/chromium")
	return e2e.Serve(t, "KEYTURN_CA_FILE="+testenv.TLS(t).CAFile)
}

// browse runs a script on the console at an address, and returns what it printed.
// Each env is NAME=value.
func browse(t testing.TB, address, script string, env ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "node", filepath.Join("testdata", script))
	cmd.Env = append(os.Environ(), "CONSOLE="+address+"/", "TOKEN="+e2e.OperatorToken, "SCRATCH="+t.TempDir(),
		"CHROMIUM="+testenv.Tool(t, "console/chromium"), "PLAYWRIGHT="+testenv.Tool(t, "console/node_modules/playwright-core"))
	cmd.Env = append(cmd.Env, "SHOTS="+os.Getenv("KEYTURN_TEST_SHOTS"), "BIN="+filepath.Dir(e2e.Binary(t)))
	cmd.Env = append(cmd.Env, env...)
	var complaint strings.Builder
	cmd.Stderr = &complaint
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", script, err, out, &complaint)
	}
	return string(out)
}

// underStage returns an address where the server is under a prefix, as API Gateway may have it.
func underStage(t *testing.T, s *e2e.Server) string {
	t.Helper()
	target, err := url.Parse(s.URL)
	if err != nil {
		t.Fatal(err)
	}
	gateway := httptest.NewServer(http.StripPrefix("/prod", httputil.NewSingleHostReverseProxy(target)))
	t.Cleanup(gateway.Close)
	return gateway.URL + "/prod"
}
