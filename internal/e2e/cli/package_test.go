package cli_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
	"keyturn/watch"
)

func reaching(t *testing.T, s *e2e.Server) watch.Options {
	return watch.Options{
		Address: s.URL, Token: func(context.Context) (string, error) { return s.Token, nil },
		Interval: 50 * time.Millisecond, Logf: t.Logf,
	}
}

func TestThePackageServesThroughAnOutageAndReportsWhatWasAccepted(t *testing.T) {
	t.Parallel()
	s := e2e.Serve(t)
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "one"})
	var accepted, refused, troubles atomic.Int32
	options := reaching(t, s)
	options.Name, options.Previous = "picky", true
	options.Logf = func(string, ...any) { troubles.Add(1) }
	options.OnChange = func(_ context.Context, values watch.Values) error {
		if key, _ := values.Reveal("KEY"); key == "bad" {
			refused.Add(1)
			return errors.New("not that one")
		}
		accepted.Add(1)
		return nil
	}
	ctx, cancel := context.WithCancel(t.Context())
	w := expect.Value(watch.Open(ctx, "shop/", options))(t)
	cancel() // it bounds only the opening
	expect.Equal(t, "calls before Open returned", accepted.Load(), 1)
	reports(t, s, "picky", "shop/KEY=1")

	s.Kill()
	e2e.Eventually(t, "it has noticed the outage", func() bool { return troubles.Load() > 0 })
	expect.Equal(t, "the value in the outage", expect.Value(w.Values().Reveal("KEY"))(t), "one")
	s.Restart(t)
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "bad"})
	e2e.Eventually(t, "the call is retried", func() bool { return refused.Load() > 2 })
	expect.Equal(t, "held meanwhile", heldBy(s, "picky"), "shop/KEY=1")
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "three"})
	reports(t, s, "picky", "shop/KEY=3")
	expect.Equal(t, "the previous value", expect.Value(w.Values().Previous().Reveal("KEY"))(t), "bad")
	expect.Equal(t, "accepted calls", accepted.Load(), 2)

	// Two watchers of one process are two consumers.
	first, second := expect.Value(watch.Open(t.Context(), "shop", reaching(t, s)))(t), expect.Value(watch.Open(t.Context(), "shop", reaching(t, s)))(t)
	reports(t, s, " shop pid ", "shop/KEY=3 shop/KEY=3")
	expect.OK(t, errors.Join(w.Close(), first.Close(), second.Close(), w.Close()))
	expect.Equal(t, "held after Close", heldBy(s, ""), "")
}

func TestThePackageNeverPrintsAValue(t *testing.T) {
	t.Parallel()
	s := e2e.Serve(t)
	s.OK("PUT /v1/secrets/shop/DB", m{"data": m{"password": "hunter2", "pin": 987654}})
	w := expect.Value(watch.Open(t.Context(), "shop", reaching(t, s)))(t)
	defer w.Close()
	values := w.Values()
	expect.Equal(t, "the value", expect.Value(values.Reveal("DB"))(t), `{"password":"hunter2","pin":987654}`)
	var small struct{ Pin int8 }
	var when struct{ Password time.Time }
	tooSmall, notATime := values.Decode("DB", &small), values.Decode("DB", &when)
	expect.Mentions(t, tooSmall, "the secret DB does not fit")
	expect.Mentions(t, notATime, "the secret DB does not fit")
	var out strings.Builder
	for _, thing := range []any{w, values, &values, tooSmall, notATime, struct {
		w *watch.Watcher
		v watch.Values
	}{w, values}} {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%d"} {
			fmt.Fprintf(&out, verb, thing)
		}
		expect.OK(t, json.NewEncoder(&out).Encode(thing))
		slog.New(slog.NewTextHandler(&out, nil)).Info("", "thing", thing)
	}
	for _, leak := range []string{"hunter2", "987654", "104 117 110", "0x68, 0x75, 0x6e", s.Token} {
		expect.Equal(t, "the output has "+leak, strings.Contains(out.String(), leak), false)
	}
	_, err := values.Reveal("db")
	expect.Equal(t, "a missing name is ErrNotFound", errors.Is(err, watch.ErrNotFound), true)
	for prefix, want := range map[string]string{"": "the prefix is empty", "shpo": "no secret with a value", "a b": "has the character"} {
		_, err := watch.Open(t.Context(), prefix, reaching(t, s))
		expect.Mentions(t, err, want)
	}
}

// Each script uses an example as a program would, and refuses one value.
const (
	usingPython = `import signal, threading
from keyturn_watch import watch
def use(values):
    print("offered", values["KEY"], flush=True)
    assert values["KEY"] != "bad"
stop = threading.Event()
signal.signal(signal.SIGTERM, lambda *_: stop.set())
watch("shop", use, stop, 0.1)`
	usingNode = `import { watch } from "./keyturn-watch.mjs";
const stop = new AbortController();
process.on("SIGTERM", () => stop.abort());
await watch("shop", async ({ KEY }) => { console.log("offered", KEY); if (KEY === "bad") throw new Error("no"); }, stop.signal, 100);`
)

func TestThePythonAndNodeExamplesFollowAndReport(t *testing.T) {
	t.Parallel()
	python, s := testenv.Tool(t, "adapters/bin/python"), e2e.Serve(t)
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "one"})
	start := func(language, program string, args ...string) *testenv.Process {
		return testenv.Start(t, testenv.Spec{
			Path: program, Args: args, Dir: filepath.Join(testenv.Root(), "examples/applications", language),
			Env: []string{"KEYTURN_ADDR=" + s.URL, "KEYTURN_TOKEN=" + s.Token, "PYTHONDONTWRITEBYTECODE=1"},
		})
	}
	for _, p := range []*testenv.Process{start("python", python, "keyturn_watch.py", "shop"), start("node", "node", "keyturn-watch.mjs", "shop")} {
		says(t, p, "using KEY")
		expect.OK(t, p.Stop(syscall.SIGTERM))
	}
	programs := []*testenv.Process{start("python", python, "-c", usingPython), start("node", "node", "--input-type=module", "-e", usingNode)}
	reports(t, s, "", "shop/KEY=1 shop/KEY=1")
	s.Kill()
	for _, p := range programs {
		says(t, p, "trying again")
	}
	s.Restart(t)
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "bad"})
	for _, p := range programs {
		e2e.Eventually(t, "it is offered the value again", func() bool { return strings.Count(p.Logs(), "offered bad") > 1 })
	}
	expect.Equal(t, "held meanwhile", heldBy(s, ""), "shop/KEY=1 shop/KEY=1")
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "three"})
	reports(t, s, "", "shop/KEY=3 shop/KEY=3")
	for _, p := range programs {
		expect.OK(t, p.Stop(syscall.SIGTERM))
		expect.Equal(t, "offers of the first value", strings.Count(p.Logs(), "offered one"), 1)
	}
	expect.Equal(t, "held after the exits", heldBy(s, ""), "")
}
