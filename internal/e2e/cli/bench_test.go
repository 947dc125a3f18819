package cli_test

import (
	"testing"
	"time"

	"keyturn/internal/e2e"
)

// BenchmarkGet times keyturn get from its launch to its exit, with the audited read between.
func BenchmarkGet(b *testing.B) {
	s := e2e.Serve(b)
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "value"})
	const rounds = 101
	var processor time.Duration
	median := e2e.Median(rounds, func() float64 {
		cmd, began := s.Command("get", "shop/KEY"), time.Now()
		if out, err := cmd.Output(); err != nil || string(out) != "value" {
			b.Fatalf("got %q, %v", out, err)
		}
		processor += cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
		return time.Since(began).Seconds() * 1000
	})
	e2e.Report(b, map[string]float64{"ms/get": median, "cpu-ms/get": processor.Seconds() * 1000 / rounds})
}
