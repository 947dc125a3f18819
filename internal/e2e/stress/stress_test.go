// Package stress tests keyturn serve under hardship: overload, a full disk, generated
// requests, and a soak with real servers and kill -9.
package stress

import (
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

type m = e2e.M

func TestOverloadIsRefusedAndNotQueued(t *testing.T) {
	t.Parallel()
	const limit, callers = 512, 600
	cert, release := testenv.TLS(t), make(chan struct{})
	source := cert.Serve(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		<-release
		_, _ = fmt.Fprint(w, `{"k":"v"}`)
	}))
	s := e2e.Serve(t, "KEYTURN_CA_FILE="+cert.CAFile)
	s.OK("PUT /v1/secrets/slow", m{"source": m{"url": source.URL}})

	var refused atomic.Int32
	var all sync.WaitGroup
	letGo := sync.OnceFunc(func() { close(release) })
	defer func() { letGo(); all.Wait() }()
	for range callers {
		all.Go(func() {
			if reply, _ := s.Try("POST /v1/open", m{"path": "slow"}); reply.Status == 503 && reply.Header.Get("Retry-After") != "" {
				refused.Add(1)
			}
		})
	}
	e2e.Eventually(t, "those past the limit are refused", func() bool { return refused.Load() >= callers-limit })
	s.OK("GET /healthz", nil)
	letGo()
	if all.Wait(); refused.Load() != callers-limit {
		t.Errorf("%d were refused, want %d", refused.Load(), callers-limit)
	}
	s.OK("POST /v1/open", m{"path": "slow"})
}

// Schemathesis makes up addresses. So that none is ever dialled, the routes that could
// save or call one are sent by a token that may not set one.
func TestGeneratedRequestsGetNo500AndNoReplyOutsideTheSchema(t *testing.T) {
	t.Parallel()
	tool, s := testenv.Tool(t, "events/bin/schemathesis"), e2e.Serve(t)
	policy := s.Policy(m{"interval": "30d", "auto_generate": true})
	s.OK("PUT /v1/secrets/0", m{"data": "v", "options": m{"rotation_policy_id": policy}})
	run := func(token string, filter ...string) {
		cmd := exec.Command(tool, append([]string{
			"run", s.URL + "/openapi.json", "--header", "Authorization: Bearer " + token, "--seed", "1", "--max-examples", "10",
			"--phases", "examples,fuzzing", "--generation-database", "none", "--no-color", "--suppress-health-check", "all",
			"--checks", "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance",
		}, filter...)...)
		cmd.Dir = t.TempDir()
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("%s: %v\n%.6000s", filepath.Base(tool), err, out)
		}
	}
	const dialling = "^(putSecret|putOwnPolicy|check|testWebhook|testStore|adopt|rotateByURI|putStore|createWebhook|editWebhook)$"
	run(s.Token, "--exclude-operation-id-regex", dialling)
	run(s.OK("POST /v1/tokens", m{"name": "n", "actions": []string{"write", "rotate"}, "prefixes": []string{""}}).Text("token"), "--include-operation-id-regex", dialling)
}
