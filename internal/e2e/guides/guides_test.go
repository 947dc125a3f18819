// Package guides follows the pages of docs/guides as a reader would, and checks that each
// has done its job. The guide to a vendor's key is in the package keys, beside its RabbitMQ.
package guides

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

type m = e2e.M

func TestMain(m *testing.M) {
	for _, pair := range os.Environ() { // the developer's own could send psql to a real server
		if name, _, _ := strings.Cut(pair, "="); strings.HasPrefix(name, "PG") {
			_ = os.Unsetenv(name)
		}
	}
	testenv.Main(m)
}

// needs begins a test whose page runs these programs.
func needs(t *testing.T, programs ...string) {
	t.Helper()
	if testing.Short() {
		t.Skip("-short: follows a guide")
	}
	t.Parallel()
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			t.Fatalf("install %s, which the guide uses: %v", program, err)
		}
	}
}

// serve runs a server that trusts the tests' certificate.
func serve(t *testing.T, env ...string) *e2e.Server {
	return e2e.Serve(t, append(env, "KEYTURN_CA_FILE="+testenv.TLS(t).CAFile)...)
}

// useMoto points a page's aws command at moto, where the test has the secret of this name to itself.
func useMoto(t *testing.T, page *e2e.Page, name string) *secretsmanager.Client {
	moto := testenv.Moto(t)
	page.Env = append(page.Env, "AWS_ENDPOINT_URL="+moto.Endpoint, "GUIDES_PYTHON="+testenv.Tool(t, "py/bin/python"))
	firstOnPath(page, expect.Value(filepath.Abs("testdata/bin"))(t))
	client := secretsmanager.NewFromConfig(moto.Config)
	_, _ = client.DeleteSecret(t.Context(), &secretsmanager.DeleteSecretInput{SecretId: &name, ForceDeleteWithoutRecovery: new(true)}) // there is one only with -count
	return client
}

func firstOnPath(page *e2e.Page, dir string) { page.Run(`export PATH="` + dir + `:$PATH"`) }

// writeScript makes a program in a page's folder. A shell writes it, as a file that
// this process has open cannot be run while another test forks.
func writeScript(page *e2e.Page, name, body string) {
	page.Run("cat > " + name + " <<'EOF'\n#!/bin/sh\n" + body + "\nEOF\nchmod +x " + name)
}

func awaitLog(t *testing.T, p *testenv.Process, text string) {
	t.Helper()
	e2e.Eventually(t, "the program prints "+text, func() bool { return strings.Contains(p.Logs(), text) })
}

// awaitEnded waits until a secret's first credential is in this state.
func awaitEnded(s *e2e.Server, path, state string) {
	s.T.Helper()
	s.Await("/v1/credentials/"+path, func(r e2e.Reply) bool { return r.Text("data.@reverse.0.state") == state })
}
