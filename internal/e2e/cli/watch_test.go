package cli_test

import (
	"fmt"
	"net/http"
	"net/http/httptrace"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv/expect"
)

// hold starts a watch that is up to date, and returns once it is sent. Its result is the status.
func hold(t *testing.T, c *e2e.Client, tag string) <-chan int {
	sent, answered := make(chan struct{}), make(chan int, 1)
	wrote := sync.OnceFunc(func() { close(sent) })
	ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{WroteRequest: func(httptrace.WroteRequestInfo) { wrote() }})
	req := expect.Value(http.NewRequestWithContext(ctx, http.MethodGet, c.URL+"/v1/watch?prefix=shop&wait=50&since="+tag, nil))(t)
	req.Header.Set("Authorization", "Bearer "+c.Token)
	go func() {
		defer wrote()
		defer close(answered)
		if resp, err := http.DefaultClient.Do(req); err == nil {
			answered <- resp.StatusCode
			_ = resp.Body.Close()
		}
	}()
	<-sent
	return answered
}

func TestWatchersThatWaitAreNoLoadAndDelayNoStop(t *testing.T) {
	t.Parallel()
	s := e2e.Serve(t)
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "one"})
	tag := s.OK("GET /v1/watch?prefix=shop", nil).Has("interval", 0).Has("spread", 10).Text("tag")
	var answers []<-chan int
	for i := range 600 { // more than the server's limit of requests in progress
		if answers = append(answers, hold(t, s.Client, tag)); i%50 == 49 {
			s.OK("GET /v1/secrets/shop/KEY", nil)
		}
	}
	expect.OK(t, s.Stop(syscall.SIGTERM))
	expect.Mentions(t, s.Logs(), "work_cut_off=false")
	held := 0
	for _, answer := range answers {
		if <-answer == http.StatusOK {
			held++
		}
	}
	if held <= 512 { // the last few may have met the stop
		t.Errorf("only %d watchers were answered", held)
	}
}

func TestAnAgentWithNoIntervalMissesNoChangeAcrossARestartAndLosesItsWatchWithItsToken(t *testing.T) {
	t.Parallel()
	s, file := e2e.Serve(t), filepath.Join(t.TempDir(), "env")
	policy := s.Policy(m{"interval": "30d", "grace_period": "20s"})
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "v0", "options": m{"rotation_policy_id": policy}})
	token := s.OK("POST /v1/tokens", m{"name": "agent", "actions": []string{"read"}, "prefixes": []string{"shop"}})
	agent := launch(t, s, []string{"KEYTURN_TOKEN=" + token.Text("token")}, "agent", "shop", "--out", file, "--exec", "echo reloaded with $(cat "+file+")")
	for version := range 3 {
		if version == 2 {
			s.Restart(t)
		}
		value := fmt.Sprint("v", version)
		s.OK("PUT /v1/secrets/shop/KEY", m{"data": value})
		says(t, agent, "reloaded with KEY="+value)
		reports(t, s, "agent", fmt.Sprint("shop/KEY=", version+1))
	}
	expect.Equal(t, "the reloads", strings.Count(agent.Logs(), "reloaded with"), 3)
	s.OK("GET /v1/audit?type=secret.read", nil).Has("data.#", 3)

	s.OK("DELETE /v1/tokens/"+token.Text("id"), nil)
	says(t, agent, "the token is not valid")
	expect.Equal(t, "the file", string(expect.Value(os.ReadFile(file))(t)), "KEY=v2\n")
}
