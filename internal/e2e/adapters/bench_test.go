package adapters

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"keyturn/internal/e2e"
)

// BenchmarkBesideAHangingAdapter times 1,000 rotations on a healthy adapter, alone
// and while 100 others wait on one that never answers.
func BenchmarkBesideAHangingAdapter(b *testing.B) {
	alone := e2e.Median(5, func() float64 { return healthyRotations(b, 0) })
	beside := e2e.Median(5, func() float64 { return healthyRotations(b, 100) })
	e2e.Report(b, map[string]float64{"alone-s": alone, "beside-s": beside, "ratio": beside / alone})
}

func healthyRotations(b *testing.B, hung int) (seconds float64) {
	s := serve(b)
	defer s.Kill()
	fleet := func(name string, n int, answer http.HandlerFunc) (policy string) {
		v, policy := newVendor(b), s.Policy(m{"interval": "30d"})
		v.answerWith(answer)
		s.Load(n, 64, func(i int) (string, any) {
			return fmt.Sprint("PUT /v1/secrets/", name, "/", i), m{"data": "v", "strategy": m{"type": "webhook", "url": v.url}, "options": m{"rotation_policy_id": policy}}
		})
		return "POST /v1/rotation/policies/" + policy + "/rotate"
	}
	rotateHung, rotateHealthy := fleet("hung", hung, hanging), fleet("healthy", 1000, nil)
	s.Await("/v1/jobs/"+s.OK(rotateHung, nil).Text("id"), func(r e2e.Reply) bool { return r.Text("status") != "pending" })

	began := time.Now()
	s.Await("/v1/jobs/"+s.OK(rotateHealthy, nil).Text("id"), func(r e2e.Reply) bool { return r.Text("status") != "pending" })
	s.Await("/v1/secrets?prefix=healthy&status=rotating&limit=1", func(r e2e.Reply) bool { return r.Text("data") == "[]" && !r.Get("has_more").Bool() })
	seconds = time.Since(began).Seconds()
	s.OK("GET /v1/secrets?prefix=healthy&limit=1000", nil).Has("data.#(version==2)#|#", 1000)
	return seconds
}

// BenchmarkOpenSources opens 20 sources that each take 200 ms.
func BenchmarkOpenSources(b *testing.B) {
	s, v := serve(b), newVendor(b)
	v.answerWith(func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(200 * time.Millisecond)
		answering(200, `{"k":"v"}`)(w, r)
	})
	s.Load(20, 1, func(i int) (string, any) { return fmt.Sprint("PUT /v1/secrets/app/", i), m{"source": m{"url": v.url}} })
	e2e.Report(b, map[string]float64{"s/open": e2e.Median(5, func() float64 {
		began := time.Now()
		s.OK("POST /v1/open", m{"path": "app"}).Has("values.@keys.#", 20)
		return time.Since(began).Seconds()
	})})
}
