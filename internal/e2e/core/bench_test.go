package core

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"keyturn/internal/e2e"
	"keyturn/internal/table"
)

// BenchmarkDrain times a server from its launch until the last overdue secret has rotated.
func BenchmarkDrain(b *testing.B) {
	const secrets = 10_000
	e2e.Binary(b)
	var took time.Duration
	for range b.N {
		dir := seed(b, secrets, secrets)
		began := time.Now()
		s := e2e.ServeDir(b, dir)
		s.Await("/v1/rotation/due?within_hours=0&limit=1", func(r e2e.Reply) bool { return r.Is(200).Text("data") == "[]" && !r.Get("has_more").Bool() })
		took += time.Since(began)
		b.ReportMetric(memory(b, s, "VmHWM"), "peak-MB")
		rotated := 0
		for _, description := range s.All("/v1/secrets") {
			if description.Get("version").Int() == 2 {
				rotated++
			}
		}
		if rotated != secrets {
			b.Fatalf("%d secrets rotated once, want %d", rotated, secrets)
		}
		s.Kill()
	}
	b.ReportMetric(float64(b.N*secrets)/took.Seconds(), "rotations/s")
	b.ReportMetric(0, "ns/op")
}

// BenchmarkAtRest measures what a folder costs when next to nothing is due: the
// scheduler's search, and the server's memory.
func BenchmarkAtRest(b *testing.B) {
	for _, secrets := range []int{0, 1000, 100_000} {
		b.Run(fmt.Sprintf("secrets=%d", secrets), func(b *testing.B) {
			due := min(10, secrets)
			dir := seed(b, secrets, due)
			b.ReportMetric(float64(findDue(b, dir, due).Nanoseconds()), "ns/search")
			s := e2e.ServeDir(b, dir)
			time.Sleep(5 * time.Second) // the ten rotate, and the server goes idle
			b.ReportMetric(memory(b, s, "VmRSS"), "idle-MB")
			b.ReportMetric(memory(b, s, "RssAnon"), "idle-anon-MB")
			b.ReportMetric(0, "ns/op")
		})
	}
}

// findDue returns the mean time of the call that the scheduler makes at each tick.
func findDue(b *testing.B, dir string, want int) time.Duration {
	const searches = 50_000
	t := openTable(b, dir)
	defer func() { must(b, t.Close()) }()
	began, found := time.Now(), 0
	for range searches {
		if err := t.Due(b.Context(), began, func(table.Timer) bool { found++; return true }); err != nil {
			b.Fatal(err)
		}
	}
	if found != want*searches {
		b.Fatalf("a search found %d, want %d", found/searches, want)
	}
	return time.Since(began) / searches
}

// memory returns one of Linux's figures for the server, in millions of bytes.
func memory(b *testing.B, s *e2e.Server, field string) float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.Pid()))
	must(b, err)
	kib, err := strconv.ParseFloat(strings.Fields(regexp.MustCompile(field + `:.*`).FindString(string(status)))[1], 64)
	must(b, err)
	return kib * 1024 / 1e6
}
