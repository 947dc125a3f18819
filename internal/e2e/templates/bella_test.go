package templates_test

import (
	"bytes"
	"encoding/json"
	"os/exec"
	"strings"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

func TestBellaSDKAcceptsOnlyWhatWasSigned(t *testing.T) {
	t.Parallel()
	sdk := testenv.Tool(t, "node/node_modules/@bella-baxter/sdk/dist/webhook-signature.js")
	f := newFront(t, answering(`{"newValue":"new-value","success":true}`))
	s := e2e.Serve(t, f.trust)
	s.OK("PUT /v1/secrets/"+path, e2e.M{
		"data": "adopted", "options": e2e.M{"handle": "clé-🔑"},
		"strategy": e2e.M{"type": "webhook", "url": f.url, "signing_secret": newSecret},
	})
	s.Rotate(e2e.M{"path": path}).Has("status", "success")
	rotation := f.last.Load()
	s.Rotate(e2e.M{"path": path, "grace_period": "0s"}).Has("status", "success")
	e2e.Eventually(t, "a revocation arrives", func() bool { return strings.Contains(f.last.Load().body, "clé-🔑") })
	revocation := f.last.Load()

	for _, c := range []struct {
		name, secret, suffix, want string
		request                    *request
		later                      int
	}{
		{name: "a rotation", request: rotation, secret: newSecret, want: "true"},
		{name: "a revocation", request: revocation, secret: newSecret, want: "true"},
		{name: "a changed body", request: rotation, secret: newSecret, suffix: " ", want: "false"},
		{name: "another secret", request: rotation, secret: oldSecret, want: "false"},
		{name: "an old timestamp", request: rotation, secret: newSecret, later: 301, want: "stale"},
	} {
		input, err := json.Marshal(e2e.M{
			"secret": c.secret, "signature": c.request.header.Get("X-Bella-Signature"),
			"body": c.request.body + c.suffix, "later": c.later,
		})
		expect.OK(t, err)
		verifier := exec.Command("node", testdata("bella-verifier.js"), sdk)
		verifier.Stdin = bytes.NewReader(input)
		if out, err := verifier.CombinedOutput(); err != nil || !strings.Contains(string(out), c.want) {
			t.Errorf("%s: the verdict is %q (%v), want %s", c.name, out, err, c.want)
		}
	}
}
