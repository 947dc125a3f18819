package stores

import (
	"fmt"
	"net/http"
	"sync"
	"testing"
	"time"

	"keyturn/internal/e2e"
)

// BenchmarkSecretsManagerBacklog makes 300 secrets due at once, with one attempt
// each, and counts the write calls that reach Secrets Manager in every second.
func BenchmarkSecretsManagerBacklog(b *testing.B) {
	const secrets, quota = 300, 50
	w := newWorld(b)
	policy := w.Policy(m{"interval": "30d", "max_attempts": 1})
	for i := range secrets {
		w.generated(fmt.Sprint("k", i), policy, fmt.Sprint(w.managerURI(), i))
	}
	var mu sync.Mutex
	var writes []time.Time
	w.awsFront.set(func(_ http.ResponseWriter, r *http.Request) bool {
		mu.Lock()
		defer mu.Unlock()
		if isManagerWrite(r) {
			writes = append(writes, time.Now())
		}
		return false
	})
	began := time.Now()
	for round := range b.N {
		w.OK("POST /v1/rotation/policies/"+policy+"/rotate", m{})
		for i := range secrets {
			w.Await(fmt.Sprint("/v1/status/k", i), func(r e2e.Reply) bool { return r.Get("version").Int() == int64(round+2) })
		}
	}
	b.ReportMetric(float64(b.N*secrets)/time.Since(began).Seconds(), "rotations/s")
	for i := range secrets {
		w.wantInManager(fmt.Sprint(w.name, i), w.Value(fmt.Sprint("k", i)), b.N+1)
	}
	mu.Lock()
	defer mu.Unlock()
	peak := busiestSecond(writes)
	if peak >= quota {
		b.Errorf("one second had %d writes, and the quota is %d", peak, quota)
	}
	b.ReportMetric(float64(peak), "peak-writes/s")
	b.ReportMetric(0, "ns/op")
}

func busiestSecond(times []time.Time) (most int) {
	first := 0
	for last, at := range times {
		for at.Sub(times[first]) >= time.Second {
			first++
		}
		most = max(most, last-first+1)
	}
	return most
}
