package lambda_test

import (
	"encoding/base64"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-lambda-go/events"
	"github.com/tidwall/gjson"

	"keyturn/internal/e2e"
)

// BenchmarkCost counts what docs/cost.md prices, for a batch of secrets that
// rotate daily and have no outside store.
func BenchmarkCost(b *testing.B) {
	const n = 10
	s := deploy(b, params{"Retention": "1s"})
	policy := s.Policy(m{"name": "daily", "interval": "1d", "grace_period": "1s", "auto_generate": true})
	for i := range n {
		s.OK(fmt.Sprint("PUT /v1/secrets/shop/prod/SERVICE_KEY_", i), m{
			"data": strings.Repeat("x", 32), "options": m{"rotation_policy_id": policy, "last_rotated_at": time.Now().AddDate(0, 0, -2)},
		})
	}
	s.sweepAll() // the records of the set-up
	meter := &meter{stack: s, items: map[string]storedItem{}}
	meter.read("")
	s.rotator.Restart(b) // so that it has no data key

	u := usage{}
	s.work(n, s.awaitJobs(n, "/secrets"))
	u.add("rotation", meter.read("RotatorFunction"), n)
	s.work(n, s.awaitJobs(n, "/versions/"))
	u.add("revocation", meter.read("RotatorFunction"), n)
	s.sweepAll()
	u.add("sweep", meter.read("RotatorFunction"), n)
	e2e.Report(b, u)
	b.Log("write units a secret, by kind of item:\n" + meter.breakdown(n))
}

func BenchmarkCostOfATick(b *testing.B) {
	s := deploy(b, nil)
	s.OK("PUT /v1/secrets/KEY", m{"data": "first"})
	meter, u := &meter{stack: s, items: map[string]storedItem{}}, usage{}
	for _, tick := range []string{"counting-tick", "idle-tick"} {
		s.work(0, s.tick())
		u.add(tick, meter.read("SchedulerFunction"), 1)
	}
	s.addOverdue(10)
	s.work(10, s.tick())
	u.add("tick-of-10", meter.read("SchedulerFunction"), 1)
	e2e.Report(b, u)
}

// awaitJobs ticks until one tick queues n items of a kind, and returns only those.
func (s *stack) awaitJobs(n int, kind string) (jobs []events.SQSMessage) {
	s.t.Helper()
	e2e.Eventually(s.t, "the jobs are due", func() bool {
		s.receive()
		jobs = slices.DeleteFunc(s.tick(), func(job events.SQSMessage) bool { return !strings.Contains(gjson.Get(job.Body, "group").Str, kind) })
		return len(jobs) == n
	})
	return jobs
}

// sweepAll waits out a retention of one second, and runs the sweep.
func (s *stack) sweepAll() {
	s.t.Helper()
	time.Sleep(time.Second)
	s.work(1, s.awaitJobs(1, "/tenants"))
	s.OK("GET /v1/audit", nil).Has("data.#", 0)
}

// usage is amounts by their unit.
type usage map[string]float64

func (u usage) add(work string, counted usage, n float64) {
	for unit, amount := range counted {
		u[unit+"/"+work] = amount / n
	}
}

// meter applies DynamoDB's rules for capacity units to the recorded calls. A write
// is charged by the larger of the old item and the new, so it follows the table.
type meter struct {
	stack  *stack
	seen   int
	items  map[string]storedItem
	byKind usage
}

type storedItem struct {
	bytes int
	dueAt string
}

// read returns what one function has used since the last reading.
func (mt *meter) read(function string) usage {
	calls := mt.stack.aws.recorded()[mt.seen:]
	mt.seen += len(calls)
	u := usage{}
	for _, c := range calls {
		if c.function == function {
			mt.count(c, u)
		} else {
			mt.count(c, usage{})
		}
	}
	if function == "" {
		mt.byKind = nil
	}
	return u
}

func (mt *meter) count(c *call, u usage) {
	switch c.operation {
	case "GetItem", "Query":
		bytes := sizeOf(c.out.Get("Item"))
		for _, item := range c.out.Get("Items").Array() {
			bytes += sizeOf(item)
		}
		if c.in.Get("ConsistentRead").Bool() {
			u["RRU"] += blocks(bytes, 4096)
		} else {
			u["RRU"] += blocks(bytes, 4096) / 2
		}
	case "PutItem", "DeleteItem":
		mt.write(u, strings.TrimSuffix(c.operation, "Item"), c.in, 1)
	case "TransactWriteItems":
		for _, part := range c.in.Get("TransactItems").Array() {
			for verb, write := range part.Map() {
				mt.write(u, verb, write, 2)
			}
		}
	default:
		u[c.service+"-calls"]++
	}
}

func (mt *meter) write(u usage, verb string, write gjson.Result, factor float64) {
	item := write.Get("Item")
	if !item.Exists() {
		item = write.Get("Key")
	}
	key := item.Get("[pk.S,sk.S]").Raw
	old, now := mt.items[key], storedItem{}
	switch verb {
	case "Put":
		now = storedItem{sizeOf(item), item.Get("due_at.N").Str}
	case "ConditionCheck":
		now = old
	}
	mt.items[key] = now
	units := factor * blocks(max(old.bytes, now.bytes), 1024)
	if old.dueAt != now.dueAt { // the index loses one entry and gains another, at the plain price
		units += float64(min(len(old.dueAt), 1) + min(len(now.dueAt), 1))
	}
	u["WRU"] += units
	u["stored-B"] += billed(now.bytes) - billed(old.bytes)
	if mt.byKind == nil {
		mt.byKind = usage{}
	}
	kind, _, _ := strings.Cut(strings.Split(item.Get("pk.S").Str, "/")[1], "#")
	mt.byKind[fmt.Sprintf("%s: %s of up to %d00 B", kind, verb, max(old.bytes, now.bytes)/100+1)] += units
}

func (mt *meter) breakdown(n float64) string {
	var lines []string
	for _, kind := range slices.Sorted(maps.Keys(mt.byKind)) {
		lines = append(lines, fmt.Sprintf("%.1f %s", mt.byKind[kind]/n, kind))
	}
	return strings.Join(lines, "; ")
}

// billed adds the 100 bytes that storing an item takes.
func billed(bytes int) float64 { return float64(bytes + 100*min(bytes, 1)) }

func blocks(bytes, size int) float64 { return float64(max(1, (bytes+size-1)/size)) }

func sizeOf(item gjson.Result) (bytes int) {
	for name, value := range item.Map() {
		binary, _ := base64.StdEncoding.DecodeString(value.Get("B").Str)
		bytes += len(name) + len(value.Get("S").Str) + len(binary)
		if digits := len(value.Get("N").Str); digits > 0 {
			bytes += (digits+1)/2 + 1
		}
	}
	return bytes
}

// BenchmarkCostOfWatchers counts what a program that watches 20 secrets uses, for each call that it makes.
// The first release polled with the listing, whose reads are the same today.
func BenchmarkCostOfWatchers(b *testing.B) {
	const secrets = 20
	s, holds := deploy(b, nil), m{}
	policy := s.Policy(m{"interval": "30d"})
	for i := range secrets {
		path := fmt.Sprint("shop/prod/SERVICE_KEY_", i)
		s.OK("PUT /v1/secrets/"+path, m{"data": strings.Repeat("x", 32), "options": m{"rotation_policy_id": policy}})
		holds[path] = 1
	}
	program := s.As(s.OK("POST /v1/tokens", m{"name": "shop", "actions": []string{"read"}, "prefixes": []string{"shop"}}).Text("token"))
	report := m{"name": "web-1 server shop/prod pid 4242", "holds": holds}
	program.OK("POST /v1/consumers", report)
	meter, u := &meter{stack: s, items: map[string]storedItem{}}, usage{}
	for _, call := range []struct {
		name, request string
		body          any
	}{
		{"poll", "GET /v1/watch?prefix=shop/prod", nil}, {"listing", "GET /v1/secrets?prefix=shop/prod", nil}, {"report", "POST /v1/consumers", report},
		{"open", "POST /v1/open", m{"path": "shop/prod"}}, {"read", "GET /v1/secrets/shop/prod/SERVICE_KEY_0", nil},
	} {
		program.OK("GET /v1/whoami", nil) // a busy instance has just looked for a pause
		meter.read("")
		program.OK(call.request, call.body)
		u.add(call.name, meter.read("ApiFunction"), 1)
	}
	u["interval-s"] = program.OK("GET /v1/watch?prefix=shop/prod", nil).Get("interval").Float()
	e2e.Report(b, u)
}
