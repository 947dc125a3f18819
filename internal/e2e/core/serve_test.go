package core

import (
	"context"
	"crypto/sha256"
	"crypto/x509"
	"encoding/pem"
	"maps"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"keyturn/internal/e2e"
	"keyturn/internal/e2e/seed"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

// exits runs a command to its end, and returns all that it printed.
func exits(t *testing.T, status int, cmd *exec.Cmd) string {
	t.Helper()
	output, err := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != status {
		t.Fatalf("%v: got %v, want exit status %d:\n%s", cmd.Args[1:], err, status, output)
	}
	return string(output)
}

// refusal returns what serve says when it will not start. A flag may override --listen.
func refusal(t *testing.T, dir string, flags ...string) string {
	t.Helper()
	binary := e2e.Binary(t)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	before := contents(t, dir)
	output := exits(t, 1, exec.CommandContext(ctx, binary, append([]string{"serve", "--data", dir, "--listen", "127.0.0.1:0"}, flags...)...))
	if after := contents(t, dir); !maps.Equal(before, after) {
		t.Errorf("serve refused, and still changed the folder: from %x to %x\n%s", before, after, output)
	}
	return output
}

func contents(t *testing.T, dir string) map[string][32]byte {
	t.Helper()
	entries, err := os.ReadDir(dir)
	expect.OK(t, err)
	sums := map[string][32]byte{}
	for _, entry := range entries {
		data, err := os.ReadFile(filepath.Join(dir, entry.Name()))
		expect.OK(t, err)
		sums[entry.Name()] = sha256.Sum256(data)
	}
	return sums
}

// start runs serve with no token in its environment.
func start(t *testing.T, dir string, flags ...string) (p *testenv.Process, address, token string) {
	t.Helper()
	address = testenv.FreeAddr(t)
	p = testenv.Start(t, testenv.Spec{
		Path: e2e.Binary(t), Args: append([]string{"serve", "--data", dir, "--listen", address}, flags...), Ready: testenv.Listening(address),
	})
	e2e.Eventually(t, "the token is announced", func() bool { return strings.Contains(p.Logs(), "admin.token") })
	text, err := os.ReadFile(filepath.Join(dir, "admin.token"))
	expect.OK(t, err)
	return p, address, strings.TrimSpace(string(text))
}

func TestSIGTERMStopsCleanlyAndTheScheduleGoesOnAfterwards(t *testing.T) {
	t.Parallel()
	s := e2e.Serve(t)
	s.OK("PUT /v1/secrets/k", m{"options": m{"rotation_policy_id": s.Policy(m{"interval": "1s", "auto_generate": true})}})
	s.AwaitVersion("k", 2)
	expect.OK(t, s.Stop(syscall.SIGTERM))
	expect.Mentions(t, s.Logs(), "work_cut_off=false")
	s.Restart(t)
	s.AwaitVersion("k", int(s.OK("GET /v1/status/k", nil).Get("version").Int())+1)
}

// No port has the number 99999, so nothing is bound even if the rule fails.
func TestPlainHTTPOffLoopbackIsRefusedBeforeBinding(t *testing.T) {
	t.Parallel()
	for _, address := range []string{"0.0.0.0:99999", ":99999", "[::]:99999"} {
		expect.Mentions(t, refusal(t, t.TempDir(), "--listen", address), "not a loopback address", "--tls-cert", "--allow-plain-http")
	}
}

func TestBadFlagsAreNamedAndMakeNoFiles(t *testing.T) {
	t.Parallel()
	expect.Mentions(t, refusal(t, t.TempDir(), "--listen", "8700"), "--listen", "HOST:PORT")
	expect.Mentions(t, refusal(t, t.TempDir(), "--tls-cert", "cert.pem"), "--tls-key")
	expect.Mentions(t, refusal(t, t.TempDir(), "--tls-cert", "none.pem", "--tls-key", "none.pem"), "none.pem")
}

func TestServesTLS(t *testing.T) {
	t.Parallel()
	donor := httptest.NewTLSServer(nil) // for its loopback certificate, and a client that trusts it
	defer donor.Close()
	key, err := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	expect.OK(t, err)
	file := filepath.Join(t.TempDir(), "both.pem")
	expect.OK(t, os.WriteFile(file, append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...), 0o600))

	p, address, token := start(t, t.TempDir(), "--tls-cert", file, "--tls-key", file)
	c := e2e.NewClient(t, "https://"+address, token)
	c.HTTP = donor.Client()
	c.OK("PUT /v1/secrets/k", m{"data": 1}).Has("version", 1)
	expect.Mentions(t, p.Logs(), c.URL)
	e2e.NewClient(t, "http://"+address, "").Do("GET /healthz", nil).Is(400)
}

func TestASecondProcessIsTurnedAway(t *testing.T) {
	t.Parallel()
	s := e2e.Serve(t)
	s.OK("PUT /v1/secrets/k", m{"data": 1})
	expect.Mentions(t, refusal(t, s.Dir), s.Dir, "another keyturn process")
	s.OK("GET /v1/secrets/k", nil).Has("data", 1)
}

func TestAMissingOrWrongKeyChangesNothing(t *testing.T) {
	t.Parallel()
	for name, signal := range map[string]os.Signal{"after a stop": syscall.SIGTERM, "after a crash": syscall.SIGKILL} {
		t.Run(name, func(t *testing.T) {
			s := e2e.Serve(t)
			s.OK("PUT /v1/secrets/k", m{"data": "kept"})
			_ = s.Stop(signal) // a kill is no clean exit
			key, aside := filepath.Join(s.Dir, "sealing.key"), filepath.Join(t.TempDir(), "key")
			expect.Mentions(t, refusal(t, s.Dir, "--key-file", filepath.Join(seed.Secrets(t, 0, 0), "sealing.key")), "wrong one")
			expect.OK(t, os.Rename(key, aside))
			expect.Mentions(t, refusal(t, s.Dir), key, "missing")
			expect.OK(t, os.WriteFile(key, []byte("not a key"), 0o600))
			expect.Mentions(t, refusal(t, s.Dir), key)
			_, address, token := start(t, s.Dir, "--key-file", aside)
			e2e.NewClient(t, "http://"+address, token).OK("GET /v1/secrets/k", nil).Has("data", "kept")
		})
	}
}

func TestTheFirstTokenIsMadeOnceAndKeptPrivate(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "new", "data")
	p, address, token := start(t, dir)
	for name, want := range map[string]os.FileMode{".": 0o700, "admin.token": 0o600, "sealing.key": 0o600, "keyturn.db": 0o600} {
		info, err := os.Stat(filepath.Join(dir, name))
		if expect.OK(t, err); info.Mode().Perm() != want {
			t.Errorf("%s has mode %o, want %o", name, info.Mode().Perm(), want)
		}
	}
	p.Restart(t)
	e2e.NewClient(t, "http://"+address, token).OK("GET /v1/tokens", nil)
	if strings.Contains(p.Logs(), token) {
		t.Error("the log holds the token")
	}
}

func TestTheExampleRotatesAndLoadsOnce(t *testing.T) {
	t.Parallel()
	p, address, token := start(t, t.TempDir(), "--example")
	c := e2e.NewClient(t, "http://"+address, token)
	c.AwaitVersion("demo/API_KEY", 1)
	expect.Mentions(t, p.Logs(), "KEYTURN_ADDR="+c.URL, "rotate demo/API_KEY")
	p.Restart(t)
	c.AwaitVersion("demo/API_KEY", 2)
	c.OK("GET /v1/rotation/policies", nil).Has("data.#", 1)
}

func TestRotateExitsAsTheRotationEnds(t *testing.T) {
	t.Parallel()
	s := e2e.Serve(t)
	s.OK("PUT /v1/secrets/k", m{"data": "first", "strategy": m{"type": "generate"}})
	expect.Mentions(t, exits(t, 0, s.Command("rotate", "k")), "version 2")
	s.OK("GET /v1/status/k", nil).Has("version", 2)
	expect.Mentions(t, exits(t, 1, s.Command("rotate", "none")), "none")

	// The request is accepted, and the rotation then fails: the new value would pass 64 KiB.
	s.OK("PUT /v1/secrets/full", m{
		"data": m{"pad": strings.Repeat("x", 64<<10-20)}, "strategy": m{"type": "generate", "field": "password"},
		"options": m{"rotation_policy_id": s.Policy(m{"interval": "1d", "max_attempts": 1})},
	})
	expect.Mentions(t, exits(t, 1, s.Command("rotate", "full")), "failed", "64 KiB")
	s.OK("GET /v1/status/full", nil).Has("status", "error").Has("version", 1)

	s.Kill()
	expect.Mentions(t, exits(t, 1, s.Command("rotate", "k")), s.URL)
}
