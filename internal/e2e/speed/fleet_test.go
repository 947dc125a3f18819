package speed

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
	"keyturn/watch"
)

// BenchmarkChangeReachesAnAgent times a put until it is in the file of an agent with default settings.
func BenchmarkChangeReachesAnAgent(b *testing.B) {
	figures := map[string]float64{}
	for name, binary := range map[string]string{"keyturn": e2e.Binary(b), "first-release": e2e.FirstRelease(b)} {
		s, file, round := e2e.ServeWith(b, binary, b.TempDir()), filepath.Join(b.TempDir(), "env"), 0
		change := func() {
			round++
			value := fmt.Sprint("value-", round)
			s.OK("PUT /v1/secrets/shop/KEY", m{"data": value})
			if round == 1 {
				testenv.Start(b, testenv.Spec{Path: binary, Args: []string{"agent", "shop", "--out", file}, Env: []string{"KEYTURN_ADDR=" + s.URL, "KEYTURN_TOKEN=" + s.Token}})
			}
			e2e.Eventually(b, "the file has the value", func() bool {
				text, _ := os.ReadFile(file) // it is missing at first
				return strings.Contains(string(text), value)
			})
		}
		change()
		figures[name+"-s"] = e2e.Median(3, func() float64 {
			time.Sleep(time.Second)
			return e2e.Seconds(change)
		})
	}
	e2e.Report(b, figures)
}

// BenchmarkFleet runs 5,000 watchers of the Go package, each on its own connection, on 250 prefixes
// of 20 secrets. It measures the server through one round of their reports, and then changes each prefix.
func BenchmarkFleet(b *testing.B) {
	const watchers, prefixes, each, idle = 5000, 250, 20, 375 * time.Second
	s := e2e.Serve(b)
	s.Load(prefixes*each, connections, func(i int) (string, any) {
		return fmt.Sprintf("PUT /v1/secrets/app%d/KEY%d", i/each, i%each), m{"data": "first"}
	})
	tokens := make([]string, prefixes)
	for i := range tokens {
		tokens[i] = s.OK("POST /v1/tokens", m{"name": "app", "actions": []string{"read"}, "prefixes": []string{fmt.Sprint("app", i)}}).Text("token")
	}
	var (
		changedAt [prefixes]atomic.Int64
		delays    = make(chan float64, watchers)
		troubles  atomic.Int64
		starting  errgroup.Group
		closing   sync.WaitGroup
	)
	b.Cleanup(closing.Wait)
	starting.SetLimit(connections)
	for i := range watchers {
		starting.Go(func() error {
			w, err := watch.Open(b.Context(), fmt.Sprint("app", i%prefixes), watch.Options{
				Address: s.URL, Name: fmt.Sprint("web-", i), Logf: func(string, ...any) { troubles.Add(1) },
				Token:  func(context.Context) (string, error) { return tokens[i%prefixes], nil },
				OnRead: func(watch.Values) { delays <- time.Since(time.Unix(0, changedAt[i%prefixes].Load())).Seconds() },
			})
			if err == nil {
				closing.Go(func() { <-b.Context().Done(); _ = w.Close() }) // the server may be busy with all the others
			}
			return err
		})
	}
	expect.OK(b, starting.Wait())
	time.Sleep(10 * time.Second)

	before := cpuSeconds(b, s.Pid())
	time.Sleep(idle)
	figures := map[string]float64{"idle-cores": (cpuSeconds(b, s.Pid()) - before) / idle.Seconds(), "idle-MB": e2e.Memory(b, s.Pid(), "VmRSS")}
	figures["other-reads/s"] = s.Load(5000, connections, func(int) (string, any) { return "GET /v1/secrets/app0/KEY0", nil })

	for i := range prefixes { // five a second
		changedAt[i].Store(time.Now().UnixNano())
		s.OK(fmt.Sprintf("PUT /v1/secrets/app%d/KEY0", i), m{"data": "second"})
		time.Sleep(200 * time.Millisecond)
	}
	e2e.Eventually(b, "every watcher has the change", func() bool { return len(delays) == watchers })
	var all []float64
	for range watchers {
		all = append(all, <-delays)
	}
	slices.Sort(all)
	figures["median-s"], figures["p99-s"], figures["troubles"] = all[watchers/2], all[watchers*99/100], float64(troubles.Load())
	e2e.Report(b, figures)
}

// cpuSeconds returns a process's user and system time, which Linux counts in hundredths of a second.
func cpuSeconds(b *testing.B, pid int) float64 {
	fields := strings.Fields(string(expect.Value(os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid)))(b)))
	var user, system float64
	expect.Value(fmt.Sscan(fields[13]+" "+fields[14], &user, &system))(b)
	return (user + system) / 100
}
