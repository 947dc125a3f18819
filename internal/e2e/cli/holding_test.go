package cli_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

// heldBy returns what the consumers with this in their name have reported, as "a/KEY=1 b/KEY=2".
func heldBy(s *e2e.Server, name string) string {
	var held []string
	for _, c := range s.All("/v1/consumers") {
		if strings.Contains(c.Get("name").Str, name) {
			held = append(held, c.Get("path").Str+"="+c.Get("version").Raw)
		}
	}
	slices.Sort(held)
	return strings.Join(held, " ")
}

func reports(t *testing.T, s *e2e.Server, name, want string) {
	t.Helper()
	e2e.Eventually(t, name+" reports "+want, func() bool { return heldBy(s, name) == want })
}

func touch(t *testing.T, file string) {
	t.Helper()
	expect.OK(t, os.WriteFile(file, nil, 0o600))
}

func TestWatchReportsAVersionOnlyAfterTheRestart(t *testing.T) {
	t.Parallel()
	s, gate := e2e.Serve(t), filepath.Join(t.TempDir(), "gate")
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "one"})
	const slow = `trap 'echo "draining"; until [ -e "$0" ]; do sleep 0.05; done; exit' TERM; echo "start $KEY"; while :; do sleep 0.05; done`
	p := launch(t, s, nil, "run", "shop", "--watch", "--interval", "1s", "--stop-timeout", "5m", "--", "sh", "-c", slow, gate)
	name := fmt.Sprintf("%s sh shop pid %d", expect.Value(os.Hostname())(t), p.Pid())
	says(t, p, "start one")
	reports(t, s, name, "shop/KEY=1")
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "two"})
	says(t, p, "draining")
	expect.Equal(t, "held while the old program runs", heldBy(s, name), "shop/KEY=1")
	touch(t, gate)
	reports(t, s, name, "shop/KEY=2")
	says(t, p, "start two")
	_ = p.Stop(syscall.SIGTERM) // the status is the program's
	expect.Equal(t, "held after the exit", heldBy(s, name), "")
}

func TestAgentReportsOnlyWhatTheProgramHasReloaded(t *testing.T) {
	t.Parallel()
	s, dir := e2e.Serve(t), t.TempDir()
	in, out, up := filepath.Join(dir, "in"), filepath.Join(dir, "out"), filepath.Join(dir, "up")
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "one"})
	s.OK("PUT /v1/secrets/shared/DB", m{"data": m{"password": "first"}})
	expect.OK(t, os.WriteFile(in, []byte("${KEY} ${/shared/DB#password}"), 0o600))
	reload := fmt.Sprintf(`if [ -e %s ]; then echo "loaded $(cat %s)"; else echo "down at $(cat %[2]s)"; exit 1; fi`, up, out)
	p := launch(t, s, nil, "agent", "shop", "--name", "web-1", "--interval", "1s", "--template", in, "--out", out, "--exec", reload)
	says(t, p, "down at one first") // the program may start after the agent
	expect.Equal(t, "held before the first reload", heldBy(s, "web-1"), "")
	touch(t, up)
	reports(t, s, "web-1", "shared/DB=1 shop/KEY=1")

	expect.OK(t, os.Remove(up))
	s.OK("PUT /v1/secrets/shared/DB", m{"data": m{"password": "second"}})
	e2e.Eventually(t, "the reload is retried", func() bool { return strings.Count(p.Logs(), "down at one second") > 1 })
	says(t, p, "ERROR: the program was not reloaded")
	expect.Equal(t, "held after failed reloads", heldBy(s, "web-1"), "shared/DB=1 shop/KEY=1")
	s.Kill() // neither the retry nor its report is lost in an outage
	touch(t, up)
	says(t, p, "loaded one second")
	says(t, p, "cannot report")
	s.Restart(t)
	reports(t, s, "web-1", "shared/DB=2 shop/KEY=1")
	expect.OK(t, p.Stop(syscall.SIGTERM))
	expect.Equal(t, "held after the exit", heldBy(s, "web-1"), "")
	expect.Equal(t, "reloads", strings.Count(p.Logs(), "\nloaded "), 2)
}

func TestAValueThatCannotBeCarriedIsLoudAndNotHeld(t *testing.T) {
	t.Parallel()
	s, file := e2e.Serve(t), filepath.Join(t.TempDir(), "env")
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "one"})
	programs := map[string]*testenv.Process{
		"agent": launch(t, s, nil, "agent", "shop", "--name", "agent", "--interval", "1s", "--out", file),
		"run":   launch(t, s, nil, "run", "shop", "--name", "run", "--interval", "1s", "--watch", "--", "sh", "-c", service),
	}
	reports(t, s, "", "shop/KEY=1 shop/KEY=1")
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "t\x00wo"})
	for name, p := range programs {
		says(t, p, "ERROR: KEY holds a NUL")
		expect.Equal(t, "held by "+name, heldBy(s, name), "shop/KEY=1")
	}
	expect.OK(t, os.Remove(file))
	holds(t, file, "is back with the last good value", is("KEY=one\n"))
	expect.Equal(t, "held a while later", heldBy(s, ""), "shop/KEY=1 shop/KEY=1")
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "it's$5"}) // an environment can carry this one, and dotenv cannot
	reports(t, s, "run", "shop/KEY=3")
	says(t, programs["agent"], "dotenv-")
	expect.Equal(t, "held by the agent", heldBy(s, "agent"), "shop/KEY=1")
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "four"})
	reports(t, s, "", "shop/KEY=4 shop/KEY=4")
}

func TestWatchingAServerOfTheFirstReleaseIsQuiet(t *testing.T) {
	t.Parallel()
	s, dir := e2e.ServeWith(t, e2e.FirstRelease(t), filepath.Join(t.TempDir(), "data")), t.TempDir()
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "one"})
	var calls atomic.Int32
	env := gateway(t, s, func(path string) {
		if path == "/v1/consumers" {
			calls.Add(1)
		}
	})
	p := launch(t, s, env, "agent", "shop", "--dir", dir, "--interval", "1s")
	holds(t, filepath.Join(dir, "KEY"), "has the first value", is("one"))
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "two"})
	holds(t, filepath.Join(dir, "KEY"), "has the second value", is("two"))
	expect.OK(t, p.Stop(syscall.SIGTERM))
	expect.Equal(t, "the log", p.Logs(), strings.Repeat("keyturn: wrote 1 secret to "+dir+"\n", 2))
	expect.Equal(t, "reports", calls.Load(), 0)
}

func TestAProgramAndItsChildrenDieWithAKilledWatcher(t *testing.T) {
	t.Parallel()
	s, fifo := e2e.Serve(t), filepath.Join(t.TempDir(), "fifo")
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "one"})
	// A read of the pipe ends when the last process that has it open is dead.
	expect.OK(t, syscall.Mkfifo(fifo, 0o600))
	pipe := expect.Value(syscall.Open(fifo, syscall.O_RDONLY|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0))(t)
	defer func() { _ = syscall.Close(pipe) }()
	const family = `exec 3>"$0"; trap '' TERM; sleep 120 & echo "start $KEY"; wait`
	p := launch(t, s, nil, "run", "shop", "--watch", "--interval", "1s", "--stop-timeout", "1s", "--", "sh", "-c", family, fifo)
	says(t, p, "start one")
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "two"})
	says(t, p, "start two")
	reports(t, s, "", "shop/KEY=2")
	gone := func() bool {
		_, err := syscall.Read(pipe, make([]byte, 1))
		return err == nil
	}
	expect.Equal(t, "gone before the kill", gone(), false)
	expect.OK(t, syscall.Kill(p.Pid(), syscall.SIGKILL))
	e2e.Eventually(t, "they are all dead", gone)
}

func TestUnderNohupAHangUpStopsNothing(t *testing.T) {
	t.Parallel()
	s, file := e2e.Serve(t), filepath.Join(t.TempDir(), "env")
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "0"})
	nohup := func(args ...string) *testenv.Process {
		env := []string{"KEYTURN_ADDR=" + s.URL, "KEYTURN_TOKEN=" + s.Token}
		return testenv.Start(t, testenv.Spec{Path: "nohup", Args: append([]string{e2e.Binary(t)}, args...), Env: env})
	}
	run := nohup("run", "shop", "--watch", "--interval", "1s", "--", "sh", "-c", `echo "start $KEY"; while :; do sleep 0.05; done`)
	agent := nohup("agent", "shop", "--interval", "1s", "--out", file)
	for i := range 3 { // a restarted program is spared too
		says(t, run, "start "+strconv.Itoa(i))
		holds(t, file, "is current", is("KEY="+strconv.Itoa(i)+"\n"))
		expect.OK(t, syscall.Kill(run.Pid(), syscall.SIGHUP))
		expect.OK(t, syscall.Kill(agent.Pid(), syscall.SIGHUP))
		s.OK("PUT /v1/secrets/shop/KEY", m{"data": strconv.Itoa(i + 1)})
	}
}

func TestATemplateSecretIsFollowedAndReportedAsWhatItUses(t *testing.T) {
	t.Parallel()
	s, file := e2e.Serve(t), filepath.Join(t.TempDir(), "env")
	s.OK("PUT /v1/secrets/shared/DB", m{"data": "one"})
	s.OK("PUT /v1/secrets/shop/URL", m{"template": "db:${/shared/DB}"})
	launch(t, s, nil, "agent", "shop", "--out", file, "--interval", "1s")
	e2e.Eventually(t, "the input is held", func() bool { return strings.Contains(heldBy(s, ""), "shared/DB=1") })
	s.OK("PUT /v1/secrets/shared/DB", m{"data": "two"})
	e2e.Eventually(t, "its new version is held", func() bool { return strings.Contains(heldBy(s, ""), "shared/DB=2") })
	holds(t, file, "has the new value", is("URL=db:two\n"))
}
