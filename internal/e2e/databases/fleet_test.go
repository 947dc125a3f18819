package databases

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

const fleetPath = "shop/DB"

// fleet is five programs on one database secret. The test freezes one of them.
type fleet struct {
	*db
	s     *e2e.Server
	first string
	// web and frozen are under run --watch, worker has an agent, and pool is the pgx example.
	web, frozen, worker, pool *testenv.Process
	// hangUp ends the fifth, which only holds a connection.
	hangUp func()
}

func startFleet(t *testing.T, wait string) *fleet {
	f := &fleet{db: start(t, "postgres18"), s: serve(t)}
	login, example := testenv.Build(t, "./internal/e2e/databases/testdata/login"), testenv.Build(t, "./examples/applications/pgx")
	value := f.live("app_a")
	value["host"], value["port"], value["database"] = f.Host, f.Port, "shop"
	policy := f.s.Policy(M{"interval": "30d", "grace_period": "2s", "wait_for_consumers": wait})
	f.s.OK("PUT /v1/secrets/"+fleetPath, M{"data": value, "strategy": f.strategy(), "options": M{"rotation_policy_id": policy}})
	f.first = f.s.Value(fleetPath)

	token := f.s.OK("POST /v1/tokens", M{"name": "shop", "actions": []string{"read"}, "prefixes": []string{"shop"}}).Text("token")
	run := func(program string, args ...string) *testenv.Process {
		return testenv.Start(t, testenv.Spec{Path: program, Args: args, Env: []string{"KEYTURN_ADDR=" + f.s.URL, "KEYTURN_TOKEN=" + token, "PGSSLMODE=disable"}})
	}
	f.web = run(e2e.Binary(t), "run", "shop", "--watch", "--interval", "1s", "--name", "web-1", "--", login)
	f.frozen = run(e2e.Binary(t), "run", "shop", "--watch", "--interval", "1s", "--name", "web-frozen", "--", login)
	f.pool = run(example, "-interval", "1s", "shop")

	dir := t.TempDir()
	in, out, pidFile := filepath.Join(dir, "url.in"), filepath.Join(dir, "url"), filepath.Join(dir, "pid")
	expect.OK(t, os.WriteFile(in, []byte("postgres://${DB#username|url}:${DB#password|url}@${DB#host}:${DB#port}/${DB#database}"), 0o600))
	run(e2e.Binary(t), "agent", "shop", "--interval", "1s", "--name", "worker", "--template", in, "--out", out, "--pid-file", pidFile)
	f.awaitReports(1, 4)
	f.worker = run(login, out)

	connections := f.db.pool(f.first)
	held := expect.Value(connections.Conn(t.Context()))(t)
	expect.Value(held.ExecContext(t.Context(), "SET application_name = 'only-connected'"))(t)
	f.hangUp = func() { _, _ = held.Close(), connections.Close() }
	t.Cleanup(f.hangUp)
	for _, p := range []*testenv.Process{f.web, f.frozen, f.worker, f.pool} {
		f.awaitMore(p, "logged in as app_a", 0)
	}
	expect.OK(t, os.WriteFile(pidFile, []byte(strconv.Itoa(f.worker.Pid())), 0o600))
	return f
}

func (f *fleet) awaitMore(p *testenv.Process, text string, than int) {
	f.t.Helper()
	e2e.Eventually(f.t, "a program says "+text, func() bool { return strings.Count(p.Logs(), text) > than })
}

func (f *fleet) awaitReports(version int, count int64) {
	f.t.Helper()
	f.s.Await("/v1/consumers?path="+fleetPath, func(r e2e.Reply) bool {
		return r.Get(fmt.Sprintf(`data.#(seen_by=="report")#|#(version==%d)#|#`, version)).Int() == count
	})
}

// rotateWhileOneIsFrozen returns once the others have moved on. Waking the frozen program before its
// watcher makes sure of what is otherwise a race: that it logs in before it hears of the change.
func (f *fleet) rotateWhileOneIsFrozen() (wakeProgram, wakeWatcher func()) {
	program := number(f.t, regexp.MustCompile(`pid (\d+)`).FindStringSubmatch(f.frozen.Logs())[1])
	send := func(pid int, signal syscall.Signal) { expect.OK(f.t, syscall.Kill(pid, signal)) }
	send(f.frozen.Pid(), syscall.SIGSTOP)
	send(program, syscall.SIGSTOP)
	f.s.Rotate(M{"path": fleetPath}).Has("status", "success")
	for _, p := range []*testenv.Process{f.web, f.worker, f.pool} {
		f.awaitMore(p, "logged in as app_b", 0)
	}
	f.awaitReports(2, 3)
	return func() { send(program, syscall.SIGCONT) }, func() { send(f.frozen.Pid(), syscall.SIGCONT) }
}

func (f *fleet) awaitEvent(kind string) e2e.Reply {
	f.t.Helper()
	return f.s.Await("/v1/audit?type="+kind, func(r e2e.Reply) bool { return r.Get("data.#").Int() > 0 }).Has("data.#", 1).Has("data.0.version", 1)
}

func TestAFrozenProgramIsWaitedForAndNoLoginFails(t *testing.T) {
	t.Parallel()
	f := startFleet(t, "1m")
	wakeProgram, wakeWatcher := f.rotateWhileOneIsFrozen()
	f.awaitEvent("revocation.held").Mentions("data.0.held_by", "web-frozen")
	f.s.OK("GET /v1/status/"+fleetPath, nil).Mentions("held_by", "web-frozen")
	f.accepts(f.first)
	f.s.OK("GET /v1/consumers?path="+fleetPath, nil).Mentions(`data.#(seen_by=="target")#.name`, "only-connected as app_a")
	f.hangUp()

	logins := strings.Count(f.frozen.Logs(), "logged in as app_a")
	wakeProgram()
	f.awaitMore(f.frozen, "logged in as app_a", logins+1) // the first may have begun before the freeze
	wakeWatcher()
	f.awaitMore(f.frozen, "logged in as app_b", 0)
	// Had the limit ended the wait, and not the program's report, the event would name a consumer.
	expect.Equal(t, "still held by", len(f.awaitEvent("secret.revoked").Get("data.0.still_held_by").Array()), 0)
	f.refuses(f.first)

	// The next rotation needs nobody's help, and brings the first user back with another password.
	before := map[*testenv.Process]int{}
	for _, p := range []*testenv.Process{f.web, f.frozen, f.worker, f.pool} {
		before[p] = strings.Count(p.Logs(), "logged in as app_a")
	}
	f.s.Rotate(M{"path": fleetPath}).Has("status", "success")
	for p, logins := range before {
		f.awaitMore(p, "logged in as app_a", logins)
		if strings.Contains(p.Logs(), "FAILED") {
			t.Errorf("a login or a query failed:\n%s", p.Logs())
		}
	}
}

func TestWithoutTheWaitAFrozenProgramIsLockedOut(t *testing.T) {
	t.Parallel()
	f := startFleet(t, "0s")
	wakeProgram, wakeWatcher := f.rotateWhileOneIsFrozen()
	f.awaitEvent("secret.revoked").Mentions("data.0.still_held_by", "web-frozen")
	f.refuses(f.first)
	wakeProgram()
	f.awaitMore(f.frozen, "SQLSTATE 28P01", 0)
	wakeWatcher()
	f.awaitMore(f.frozen, "logged in as app_b", 0)
}
