package cli_test

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tidwall/gjson"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

// gateway puts the server behind HTTPS and a stage, as AWS does, and returns the environment that reaches it.
func gateway(t *testing.T, s *e2e.Server, saw func(path string)) []string {
	t.Helper()
	target, err := url.Parse(s.URL)
	expect.OK(t, err)
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.ErrorLog = log.New(io.Discard, "", 0)
	certificate := testenv.TLS(t)
	front := certificate.Serve(t, http.StripPrefix("/prod", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		saw(r.URL.Path)
		proxy.ServeHTTP(w, r)
	})))
	return []string{"KEYTURN_ADDR=" + front.URL + "/prod/", "KEYTURN_CA_FILE=" + certificate.CAFile}
}

func TestAPolicyOfManyPagesRotatesAndListsThroughAGateway(t *testing.T) {
	t.Parallel()
	const secrets = 1050
	s := e2e.Serve(t)
	policy := s.Policy(m{"name": "all", "interval": "30d", "auto_generate": true})
	s.Load(secrets, 32, func(i int) (string, any) {
		return fmt.Sprintf("PUT /v1/secrets/k%d", i), m{"data": "first", "options": m{"rotation_policy_id": policy}}
	})
	var single atomic.Int32
	env := gateway(t, s, func(path string) {
		if strings.HasPrefix(path, "/v1/rotations/") {
			single.Add(1)
		}
	})
	run := func(args ...string) string {
		cmd := s.Command(args...)
		cmd.Env = append(cmd.Env, env...)
		out, err := cmd.Output()
		expect.OK(t, err)
		return string(out)
	}
	if got := run("rotate", "--policy", "all"); got != "1050 rotated, 0 failed, 0 skipped\n" || single.Load() > 0 {
		t.Errorf("got %q, with %d calls for single rotations", got, single.Load())
	}
	if n := gjson.Get(run("list", "--json"), "#(version==2)#|#").Int(); n != secrets {
		t.Errorf("%d secrets are listed at version 2, want %d", n, secrets)
	}
}

func TestWhatIsNotKeyturnIsNamedAndNotObeyed(t *testing.T) {
	t.Parallel()
	var throttles atomic.Int32
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch stage, _, _ := strings.Cut(r.URL.Path[1:], "/"); {
		case stage == "moved":
			http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
		case stage == "elsewhere":
			t.Error("the value followed a redirect")
		case stage == "page":
			_, _ = io.WriteString(w, "<html>")
		case stage == "busy" && throttles.Add(1) == 1:
			w.WriteHeader(http.StatusTooManyRequests)
		default:
			http.Error(w, `{"error": {"code": "invalid", "message": "no\u001b]0;title\u0007\r"}}`, http.StatusBadRequest)
		}
	}))
	defer other.Close()
	for stage, want := range map[string]string{
		"moved": "307 Temporary Redirect\nhint: that answer is not Keyturn's", "page": "does not answer in JSON", "busy": `no\x1b]0;title\a\r`,
	} {
		p := testenv.Start(t, testenv.Spec{
			Path: e2e.Binary(t), Args: []string{"put", "k", "v"}, Env: []string{"KEYTURN_ADDR=" + other.URL + "/" + stage, "KEYTURN_TOKEN=t"},
		})
		if endsWith(t, p.Wait(), 1); !strings.Contains(p.Logs(), want) {
			t.Errorf("%s: got %q, want %q", stage, p.Logs(), want)
		}
	}
}
