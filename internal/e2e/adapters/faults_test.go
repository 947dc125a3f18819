package adapters

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv/expect"
)

func TestABadAnswerIsNamedLosesNothingAndIsAskedAgainUnderOneID(t *testing.T) {
	t.Parallel()
	const old = "the-old-value"
	s := serve(t)
	cases := []struct {
		says string
		bad  http.HandlerFunc
	}{
		{"timed out", hanging},
		{"connection was dropped", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }},
		{"429 Too Many Requests: slow down", answering(429, `{"error":"slow down"}`, "Retry-After", "120")},
		{"502 Bad Gateway, with HTML", answering(502, "<html>Bad gateway</html>")},
		{"200 with HTML", answering(200, "<html>Sign in</html>")},
		{"limit is 1 MiB", answering(200, `{"newValue":"`+strings.Repeat("x", 2<<20)+`"}`)},
		{"limit is 64 KiB", answering(200, `{"newValue":"`+strings.Repeat("x", 65<<10)+`"}`)},
		{"redirect", answering(307, "", "Location", "/elsewhere")},
		{"empty", answering(200, `{}`)},
		{"an empty body", answering(200, ``)},
		{"a JSON array", answering(200, `["k"]`)},
		{"is not valid", answering(500, `{"error":"`+old+` is not valid `+strings.Repeat("and so on ", 9999)+`"}`)},
	}
	// All begin at once, so that the two that hang cost one time-out between them.
	var checks []func()
	for _, kind := range []string{"webhook", "external"} {
		for i, c := range cases {
			v, path := newVendor(t), fmt.Sprint("shop/", kind, "/", i)
			v.answerWith(c.bad)
			policy := s.Policy(m{"interval": "30d", "retry_backoff": "1h"})
			s.OK("PUT /v1/secrets/"+path, m{"data": old, "strategy": m{"type": kind, "url": v.url}, "options": m{"rotation_policy_id": policy}})
			rotation := "/v1/rotations/" + s.OK("POST /v1/rotate", m{"path": path}).Text("id")
			checks = append(checks, func() {
				failed := s.Await(rotation, func(r e2e.Reply) bool { return r.Text("error") != "" }).Mentions("error", path, c.says)
				expect.Equal(t, "the error is bounded", len(failed.Text("error")) < 1100, true)
				expect.Equal(t, "the value served", s.Value(path), old)

				v.answerWith(nil)
				s.OK("POST "+rotation+"/retry", nil)
				s.AwaitVersion(path, 2)
				calls, _ := v.seen()
				expect.Equal(t, "calls", len(calls), 2)
				expect.Equal(t, "the retry's id", calls[1].id, calls[0].id)
				expect.Equal(t, "the first key is the one in use", strings.Contains(s.Value(path), key(1)), true)
			})
		}
	}
	for _, check := range checks {
		check()
	}
	s.CheckNoLeak(old, key(1))
}

func TestKill9BeforeAnAnswerIsSavedAndDuringARevocation(t *testing.T) {
	t.Parallel()
	s, v := serve(t), newVendor(t)
	s.OK("PUT /v1/secrets/p/e/K", m{"data": "first", "strategy": m{"type": "webhook", "url": v.url}, "options": m{"handle": "handle-0"}})
	killAtCall := func(n int, next http.HandlerFunc) {
		v.awaitCalls(t, n)
		s.Kill()
		v.answerWith(next)
		s.Restart(t)
	}
	v.answerWith(hanging)
	s.OK("POST /v1/rotate", m{"path": "p/e/K", "grace_period": "0s"})
	killAtCall(1, func(w http.ResponseWriter, r *http.Request) {
		if _, revoked := v.seen(); revoked != "" {
			hanging(w, r)
		}
		answering(200, `{"newValue":"`+key(1)+`","newHandle":"handle-1"}`)(w, r)
	})
	killAtCall(3, nil)

	s.Await("/v1/status/p/e/K", func(r e2e.Reply) bool { return r.Text("status") == "unscheduled" }).Has("version", 2)
	calls, revoked := v.seen()
	expect.Equal(t, "value", s.Value("p/e/K"), key(1))
	expect.Equal(t, "revocations", revoked, "handle-0 handle-0")
	expect.Equal(t, "the rotation's id after the kill", calls[1].id, calls[0].id)
	expect.Equal(t, "the revocation's id after the kill", calls[3].id, calls[2].id)
	expect.Equal(t, "the revocation has an id of its own", calls[2].id != calls[0].id, true)
}
