package operators

import (
	"bufio"
	"strings"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv/expect"
)

// waitingWorld has a generated secret at version 1, which web-1 and web-2 hold.
func waitingWorld(t *testing.T, policy m) *world {
	w := newWorld(t)
	w.OK("PATCH /v1/rotation/policies/"+w.policy, policy)
	w.create(m{"strategy": m{"type": "generate"}})
	w.holds("web-1", 1)
	w.holds("web-2", 1)
	return w
}

func (w *world) holds(name string, version int) (id string) {
	return w.OK("POST /v1/consumers", m{"name": name, "holds": m{path: version}}).Text("id")
}

// follow starts a rotation that waits for consumers. Its first result reads the command's notes up to one with a text.
func (w *world) follow(args ...string) (until func(text string), exit func() error) {
	cmd := w.Command(append([]string{"rotate", path, "--wait-for-consumers"}, args...)...)
	cmd.Stderr = nil
	notes := bufio.NewScanner(expect.Value(cmd.StderrPipe())(w.t))
	expect.OK(w.t, cmd.Start())
	var said []string
	return func(text string) {
		w.t.Helper()
		for notes.Scan() {
			if said = append(said, notes.Text()); strings.Contains(notes.Text(), text) {
				return
			}
		}
		w.t.Fatalf("it never said %q, only %q", text, said)
	}, cmd.Wait
}

func TestARollOutIsShownUntilItsLastConsumer(t *testing.T) {
	w := waitingWorld(t, m{"grace_period": "1h"})
	until, exit := w.follow()
	until("0 of 2 on version 2; waiting for web-1, web-2")
	w.holds("web-1", 2)
	until("1 of 2 on version 2; waiting for web-2")
	w.holds("web-2", 2)
	until("2 of 2 on version 2")
	expect.OK(t, exit())
}

func TestARollOutFailsIfItsOldVersionEndsOrTimeRunsOut(t *testing.T) {
	w := waitingWorld(t, m{"grace_period": "1h"})
	w.holds("web-1", 2)
	until, exit := w.follow()
	until("waiting for web-2")
	w.Rotate(m{"path": path, "grace_period": "0s"})
	until("version 1 of shop/key has ended, and was still held by web-2")
	expect.Equal(t, "it failed", exit() != nil, true)

	until, exit = w.follow("--timeout", "1s")
	until("stopped waiting for the roll-out of shop/key")
	expect.Equal(t, "it failed", exit() != nil, true)
}

func TestAHoldOutlastsARestartAndEndsWithADismissal(t *testing.T) {
	w := waitingWorld(t, m{"grace_period": "0s", "wait_for_consumers": "30d"})
	w.Rotate(m{"path": path})
	w.holds("web-1", 2)
	w.Await(status, func(r e2e.Reply) bool { return r.Get("held_by").Exists() })
	w.Restart(t)
	w.OK("GET "+secret+"?version=1", nil).Has("stale", false)
	w.OK("GET /v1/audit?type=revocation.held", nil).Has("data.#", 1).Has("data.0.version", 1).Mentions("data.0.held_by", "web-2")
	expect.Equal(t, "the metric", strings.Contains(w.OK("GET /metrics", nil).Body, `keyturn_held_revocations{tenant="default"} 1`), true)
	id := w.OK("GET /v1/consumers?path=shop", nil).Has("data.#", 2).
		Has(`data.#(stale==true).name`, "web-2").Has(`data.#(stale==true).seen_by`, "report").Text(`data.#(stale==true).id`)

	expect.Value(w.Command("dismiss", id).Output())(t)
	w.Await(status, func(r e2e.Reply) bool { return !r.Get("held_by").Exists() })
	w.Do("GET "+secret+"?version=1", nil).Is(410)
	w.OK("GET /v1/audit?type=consumer.dismissed", nil).Has("data.0.subject", id)
}

func TestACallerReportsAndDismissesOnlyWithinItsRights(t *testing.T) {
	w := waitingWorld(t, m{})
	as := func(prefix string, actions ...string) *e2e.Client {
		return w.As(w.OK("POST /v1/tokens", m{"name": "app", "actions": actions, "prefixes": []string{prefix}}).Text("token"))
	}
	reader, stranger, report := as("shop", "read"), as("billing", "read", "rotate"), m{"name": "web-1", "holds": m{path: 1}}
	stranger.Do("POST /v1/consumers", report).Is(403)
	id := reader.OK("POST /v1/consumers", report).Text("id")
	stranger.OK("POST /v1/consumers", m{"name": "web-1", "holds": m{}})
	w.OK("GET /v1/consumers", nil).Has("data.#", 3) // a name belongs to its caller
	stranger.OK("GET /v1/consumers", nil).Has("data.#", 0)
	stranger.Do("DELETE /v1/consumers/"+id, nil).Is(403)
	reader.Do("DELETE /v1/consumers/"+id, nil).Is(403)
	reader.OK("POST /v1/consumers", m{"name": "web-1", "holds": m{}})
	w.Do("DELETE /v1/consumers/"+id, nil).Is(404)

	for mistake, body := range map[string]m{
		"name: is required":  {"holds": m{path: 1}},
		"holds: is required": {"name": "x"},
		"control character":  {"name": "x\n", "holds": m{}},
		"1 or more":          {"name": "x", "holds": m{path: 0}},
		"empty segment":      {"name": "x", "holds": m{"/shop": 1}},
		"from 1s to 24h":     {"name": "x", "holds": m{path: 1}, "ttl": "25h"},
	} {
		reader.Do("POST /v1/consumers", body).Fails(400, mistake)
	}
}
