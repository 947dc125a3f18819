package lambda_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

func BenchmarkBootstrapSize(b *testing.B) {
	dir, figures := freshClone(b), map[string]float64{}
	sam(b, dir, "build")
	for _, function := range functions() {
		figures["MB/"+function] = float64(expect.Value(os.Stat(built(dir, function)))(b).Size()) / 1e6
	}
	e2e.Report(b, figures)
}

// BenchmarkStartToReady times a function from exec to its first request for an event.
func BenchmarkStartToReady(b *testing.B) {
	tp, figures := readTemplate(b, "keyturn", nil), map[string]float64{}
	for _, function := range functions() {
		bootstrap := testenv.Bootstrap(b, packageOf(function))
		figures["ms/"+function] = e2e.Median(9, func() float64 { return startToReady(b, bootstrap, tp.environment(function)) })
	}
	e2e.Report(b, figures)
}

func startToReady(b *testing.B, bootstrap string, env []string) (milliseconds float64) {
	ready := make(chan time.Time, 1)
	runtime := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet {
			ready <- time.Now()
		}
		w.WriteHeader(http.StatusGone) // which ends the function
	}))
	defer runtime.Close()
	cmd := exec.CommandContext(b.Context(), bootstrap)
	cmd.Env = append(append(os.Environ(), env...), "AWS_LAMBDA_RUNTIME_API="+runtime.Listener.Addr().String(), "AWS_ENDPOINT_URL="+runtime.URL+"/aws")
	began := time.Now()
	out, err := cmd.CombinedOutput()
	if len(ready) == 0 {
		b.Fatalf("the function never asked for an event: %v\n%s", err, out)
	}
	return (<-ready).Sub(began).Seconds() * 1000
}

// BenchmarkPeakMemory rotates a full batch of the largest values into Secrets Manager.
func BenchmarkPeakMemory(b *testing.B) {
	s := deploy(b, nil)
	s.OK("PUT /v1/stores/aws", m{"scheme": "aws+sm", "allowed": []string{s.prefix}})
	for i := range 10 {
		path := fmt.Sprint("big/", i)
		s.OK("PUT /v1/secrets/"+path, m{
			"data": m{"key": "first", "rest": strings.Repeat("x", 60<<10)}, "strategy": m{"type": "generate", "field": "key"},
			"stores": []string{"aws+sm://" + s.prefix + path},
		})
		s.OK("POST /v1/rotate", m{"path": path})
	}
	s.receive()
	s.work(10, s.tick())
	s.OK("GET /v1/secrets", nil).Has("data.#(version==2)#|#", 10)
	s.OK("POST /v1/open", m{"path": "big"})
	e2e.Report(b, map[string]float64{
		"MB/ApiFunction": peakMemory(b, s.api), "MB/SchedulerFunction": peakMemory(b, s.scheduler), "MB/RotatorFunction": peakMemory(b, s.rotator),
	})
}

func peakMemory(b *testing.B, f *testenv.Function) (megabytes float64) {
	status := expect.Value(os.ReadFile(fmt.Sprintf("/proc/%d/status", expect.Value(f.Pid())(b))))(b)
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes float64
	expect.Value(fmt.Sscan(peak, &kibibytes))(b)
	return kibibytes * 1024 / 1e6
}
