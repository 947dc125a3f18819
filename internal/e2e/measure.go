package e2e

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
)

// Load sends n requests over so many connections, and returns how many a second.
// Each must succeed.
func (c *Client) Load(n, connections int, request func(i int) (line string, body any)) (perSecond float64) {
	c.T.Helper()
	began := time.Now()
	var group errgroup.Group
	for first := range connections {
		group.Go(func() error {
			for i := first; i < n; i += connections {
				reply, err := c.Try(request(i))
				if err != nil {
					return err
				}
				if reply.Status/100 != 2 {
					return fmt.Errorf("%s: got %d: %.500s", reply.request, reply.Status, reply.Raw)
				}
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		c.T.Fatal(err)
	}
	return float64(n) / time.Since(began).Seconds()
}

// Median returns the middle one of so many measurements.
func Median(rounds int, measure func() float64) float64 {
	figures := make([]float64, rounds)
	for i := range figures {
		figures[i] = measure()
	}
	slices.Sort(figures)
	return figures[rounds/2]
}

// Report gives a benchmark's figures by their units, in place of its time.
func Report(b *testing.B, figures map[string]float64) {
	b.ReportMetric(0, "ns/op")
	for unit, figure := range figures {
		b.ReportMetric(figure, unit)
	}
}

// Memory returns one of Linux's figures for a process, such as VmRSS, in millions of bytes.
func Memory(t testing.TB, pid int, field string) float64 {
	t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	var kib float64
	if err == nil {
		_, line, _ := strings.Cut(string(status), field+":")
		_, err = fmt.Sscan(line, &kib)
	}
	if err != nil {
		t.Fatalf("%s of the process %d: %v", field, pid, err)
	}
	return kib * 1024 / 1e6
}

// Seconds returns how long do takes.
func Seconds(do func()) float64 {
	began := time.Now()
	do()
	return time.Since(began).Seconds()
}
