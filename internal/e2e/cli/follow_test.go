package cli_test

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

// service tells of its start and its signals. Its loop ends with its parent, so that none outlives a test.
const service = `trap 'echo "reload"' HUP; trap 'echo "stop $KEY"; exit 7' TERM; echo "start $KEY"
while kill -0 $PPID 2>/dev/null; do sleep 0.05; done`

// launch runs the command in the background, with more of an environment.
func launch(t *testing.T, s *e2e.Server, env []string, args ...string) *testenv.Process {
	t.Helper()
	env = append([]string{"KEYTURN_ADDR=" + s.URL, "KEYTURN_TOKEN=" + s.Token}, env...)
	return testenv.Start(t, testenv.Spec{Path: e2e.Binary(t), Args: args, Env: env})
}

func says(t *testing.T, p *testenv.Process, text string) {
	t.Helper()
	e2e.Eventually(t, "it says "+text, func() bool { return strings.Contains(p.Logs(), text) })
}

func endsWith(t *testing.T, err error, status int) {
	t.Helper()
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != status {
		t.Fatalf("it ended with %v, want the status %d", err, status)
	}
}

func holds(t *testing.T, file, what string, passes func(text string) bool) {
	t.Helper()
	e2e.Eventually(t, "the file "+what, func() bool {
		text, err := os.ReadFile(file)
		return err == nil && passes(string(text))
	})
}

func is(want string) func(string) bool { return func(text string) bool { return text == want } }

func TestRunPassesOnSignalsAndTheExitStatus(t *testing.T) {
	t.Parallel()
	s := e2e.Serve(t)
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "one"})
	for _, watch := range []string{"--watch=false", "--watch"} {
		p := launch(t, s, nil, "run", "shop", watch, "--", "sh", "-c", service)
		says(t, p, "start one")
		expect.OK(t, syscall.Kill(p.Pid(), syscall.SIGHUP))
		says(t, p, "reload")
		endsWith(t, p.Stop(syscall.SIGTERM), 7)
	}
}

func TestWatchRestartsOnceForEachChangeAndOutlastsAnOutage(t *testing.T) {
	t.Parallel()
	s := e2e.Serve(t)
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "one"})
	var polls atomic.Int32
	env := gateway(t, s, func(path string) {
		if path == "/v1/watch" {
			polls.Add(1)
		}
	})
	p := launch(t, s, env, "run", "shop", "--watch", "--interval", "1s", "--", "sh", "-c", service)
	says(t, p, "start one")
	s.OK("PUT /v1/secrets/shop/KEY", m{"metadata": m{"changes": "no value"}})
	seen := polls.Load()
	e2e.Eventually(t, "it has looked twice more", func() bool { return polls.Load() >= seen+2 })
	if reads := len(s.All("/v1/audit?type=secret.read")); reads != 1 {
		t.Errorf("the audit trail has %d reads with no change, want 1", reads)
	}

	s.Kill()
	says(t, p, "trying again")
	if strings.Contains(p.Logs(), "stop") {
		t.Fatal("the program was stopped in the outage")
	}
	s.Restart(t)
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "two"})
	says(t, p, "start two")
	endsWith(t, p.Stop(syscall.SIGTERM), 7)
	if logs := p.Logs(); strings.Count(logs, "start ") != 2 || strings.Index(logs, "stop one") > strings.Index(logs, "start two") {
		t.Error("want one restart, with the stop before the start")
	}
}

func TestWatchEndsAGrandchildThatIgnoresTheRequestToStop(t *testing.T) {
	t.Parallel()
	s := e2e.Serve(t)
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "one"})
	const stubborn = `(trap '' TERM; echo "start $KEY"; while kill -0 $PPID 2>/dev/null; do echo "alive $KEY"; sleep 0.05; done) & wait`
	p := launch(t, s, nil, "run", "shop", "--watch", "--interval", "1s", "--stop-timeout", "1s", "--", "sh", "-c", stubborn)
	says(t, p, "alive one")
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "two"})
	says(t, p, strings.Repeat("alive two\n", 5))
	if _, after, _ := strings.Cut(p.Logs(), "start two"); strings.Contains(after, "alive one") {
		t.Error("the old process ran beside the new one")
	}
}

func TestAgentKeepsAPrivateFileCurrentAndSignalsAfterWriting(t *testing.T) {
	t.Parallel()
	s := e2e.Serve(t)
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "one"})
	file, pidFile := filepath.Join(t.TempDir(), "env"), filepath.Join(t.TempDir(), "pid")
	expect.OK(t, os.WriteFile(file, []byte("KEY=stale\n"), 0o644))
	reader := testenv.Start(t, testenv.Spec{Path: "sh", Args: []string{"-c", `trap 'cat "$0"' HUP; echo up; while :; do sleep 0.05; done`, file}})
	says(t, reader, "up")
	expect.OK(t, os.WriteFile(pidFile, []byte(strconv.Itoa(reader.Pid())+"\n"), 0o644))

	s.Kill() // it may start before the server does
	agent := launch(t, s, nil, "agent", "shop", "--out", file, "--pid-file", pidFile, "--interval", "1s")
	says(t, agent, "trying again")
	holds(t, file, "is as it was", is("KEY=stale\n"))
	s.Restart(t)
	says(t, reader, "KEY=one\n")
	if info, err := os.Stat(file); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("got %v, %v; want the mode 0600", info, err)
	}
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "two"})
	says(t, reader, "KEY=two\n")
	expect.OK(t, os.Remove(file))
	holds(t, file, "is back", is("KEY=two\n"))
	expect.OK(t, agent.Stop(syscall.SIGTERM))
	if reads := len(s.All("/v1/audit?type=secret.read")); reads != 2 {
		t.Errorf("the audit trail has %d reads of 2 versions", reads)
	}
}

func TestAgentDropsAPreviousValueWhenItsGraceEnds(t *testing.T) {
	t.Parallel()
	s := e2e.Serve(t)
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "one"})
	file := filepath.Join(t.TempDir(), "secrets.json")
	launch(t, s, nil, "agent", "shop", "--out", file, "--format", "json", "--interval", "1s")
	holds(t, file, "has the first value", func(text string) bool { return strings.Contains(text, `"one"`) })
	s.Rotate(m{"path": "shop/KEY", "value": "two", "grace_period": "4s"})
	holds(t, file, "has the new value alone", func(text string) bool { return strings.Contains(text, `"two"`) && !strings.Contains(text, `"one"`) })
}

func TestAgentReadsItsTokenFileAtEachCall(t *testing.T) {
	t.Parallel()
	s := e2e.Serve(t)
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "one"})
	file, tokenFile := filepath.Join(t.TempDir(), "env"), filepath.Join(t.TempDir(), "token")
	project := func() string {
		token := s.OK("POST /v1/tokens", m{"name": "agent", "actions": []string{"read"}, "prefixes": []string{"shop"}})
		expect.OK(t, os.WriteFile(tokenFile, []byte(token.Text("token")+"\n"), 0o600))
		return token.Text("id")
	}
	first := project()
	launch(t, s, []string{"KEYTURN_TOKEN=", "KEYTURN_TOKEN_FILE=" + tokenFile}, "agent", "shop", "--out", file, "--interval", "1s")
	holds(t, file, "has the first value", is("KEY=one\n"))
	s.OK("DELETE /v1/tokens/"+first, nil)
	project()
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "two"})
	holds(t, file, "has the second value", is("KEY=two\n"))
}
