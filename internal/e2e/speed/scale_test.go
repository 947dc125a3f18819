package speed

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"keyturn/internal/e2e"
	"keyturn/internal/e2e/seed"
	"keyturn/internal/table"
	"keyturn/internal/table/bolt"
	"keyturn/internal/testenv/expect"
)

// BenchmarkScale measures a folder of generate secrets under one policy, of which
// ten are due.
func BenchmarkScale(b *testing.B) {
	e2e.Binary(b)
	for _, secrets := range []int{1000, 10_000, 100_000} {
		b.Run(fmt.Sprint("secrets=", secrets), func(b *testing.B) {
			dir := seed.Secrets(b, secrets, 10)
			figures := map[string]float64{"disk-MB": disk(b, dir), "tick-µs": 1e6 * tick(b, dir)}
			s := e2e.ServeDir(b, dir)
			figures["start-ms"] = 1e3 * e2e.Median(rounds, func() float64 {
				s.Kill()
				return e2e.Seconds(func() { s.Restart(b) })
			})
			time.Sleep(3 * time.Second)
			figures["idle-MB"] = e2e.Memory(b, s.Pid(), "VmRSS")
			figures["page-ms"] = 1e3 * e2e.Median(21, func() float64 {
				return e2e.Seconds(func() { s.OK("GET /v1/secrets?prefix=load", nil) })
			})

			policy := s.OK("GET /v1/status/"+string(seed.Path(1)), nil).Text("rotation_policy_id")
			figures["edit-ms"] = 1e3 * e2e.Seconds(func() { s.OK("PATCH /v1/rotation/policies/"+policy, m{"interval": "10d"}) })
			figures["edit-job-s"] = e2e.Seconds(func() {
				s.Await("/v1/jobs?policy_id="+policy, func(r e2e.Reply) bool { return r.Text("data.0.status") == "success" })
			})
			e2e.Report(b, figures)
		})
	}
}

// tick returns the mean time of the search that the scheduler makes.
func tick(b *testing.B, dir string) (seconds float64) {
	const searches = 50_000
	t := expect.Value(bolt.Open(filepath.Join(dir, "keyturn.db")))(b)
	defer t.Close()
	now, found := time.Now(), 0
	seconds = e2e.Seconds(func() {
		for range searches {
			if err := t.Due(b.Context(), now, func(table.Timer) bool { found++; return true }); err != nil {
				b.Fatal(err)
			}
		}
	})
	if found != 10*searches {
		b.Fatalf("a search found %d, want 10", found/searches)
	}
	return seconds / searches
}

// disk counts blocks, as the file is sparse.
func disk(b *testing.B, dir string) float64 {
	return float64(expect.Value(os.Stat(filepath.Join(dir, "keyturn.db")))(b).Sys().(*syscall.Stat_t).Blocks) * 512 / 1e6
}

// BenchmarkDrain times a server from its launch until the last overdue secret has rotated.
func BenchmarkDrain(b *testing.B) {
	e2e.Binary(b)
	for secrets, rounds := range map[int]int{10_000: 3, 100_000: 1} {
		b.Run(fmt.Sprint("secrets=", secrets), func(b *testing.B) {
			figures := map[string]float64{}
			figures["rotations/s"] = e2e.Median(rounds, func() float64 {
				dir, began := seed.Secrets(b, secrets, secrets), time.Now()
				s := e2e.ServeDir(b, dir)
				defer s.Kill()
				for s.OK("GET /v1/rotation/due?within_hours=0&limit=1", nil).Text("[data,has_more]") != "[[],false]" {
					figures["peak-heap-MB"] = max(figures["peak-heap-MB"], e2e.Memory(b, s.Pid(), "RssAnon"))
					time.Sleep(50 * time.Millisecond)
				}
				rate := float64(secrets) / time.Since(began).Seconds()
				for _, description := range s.All("/v1/secrets") {
					if description.Get("version").Int() != 2 {
						b.Fatalf("did not rotate once: %s", description.Raw)
					}
				}
				return rate
			})
			e2e.Report(b, figures)
		})
	}
}
