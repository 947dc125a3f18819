package metrics

import (
	"fmt"
	"strings"
	"sync"

	victoria "github.com/VictoriaMetrics/metrics"

	"keyturn/internal/catalog"
)

// Prometheus counts from the start of the process. Its zero value is ready.
type Prometheus struct{ tenants sync.Map }

type series struct {
	set      *victoria.Set
	counters map[string]*victoria.Counter
	lateness *victoria.PrometheusHistogram
}

// of starts each series at zero, so that the first failure shows as an increase.
func (p *Prometheus) of(tenant string) *series {
	known, ok := p.tenants.Load(tenant)
	if !ok {
		s := &series{set: victoria.NewSet(), counters: map[string]*victoria.Counter{}}
		for _, outcome := range []string{success, failure, finalFailure} {
			s.counters[outcome] = s.set.NewCounter(fmt.Sprintf("keyturn_rotations_total{tenant=%q,outcome=%q}", tenant, outcome))
		}
		s.counters[storeFailed] = s.set.NewCounter(fmt.Sprintf("keyturn_store_failures_total{tenant=%q}", tenant))
		s.counters[storeRecovered] = s.set.NewCounter(fmt.Sprintf("keyturn_store_recoveries_total{tenant=%q}", tenant))
		s.lateness = s.set.NewPrometheusHistogramExt(fmt.Sprintf("keyturn_rotation_lateness_seconds{tenant=%q}", tenant), []float64{1, 10, 60, 600, 3600, 86400})
		known, _ = p.tenants.LoadOrStore(tenant, s)
	}
	return known.(*series)
}

// Observe counts an event.
func (p *Prometheus) Observe(e *catalog.Event) {
	if outcome := outcomeOf(e); outcome != "" {
		p.of(e.Tenant).counters[outcome].Inc()
	}
	if seconds, scheduled := lateness(e); scheduled {
		p.of(e.Tenant).lateness.Update(seconds)
	}
}

// Text returns the figures of one tenant, or of all for "".
func (p *Prometheus) Text(tenant string, backlogs []catalog.Backlog) string {
	var text strings.Builder
	for _, b := range backlogs {
		if tenant == "" || tenant == b.Tenant {
			p.of(b.Tenant).set.WritePrometheus(&text)
			victoria.WriteGaugeUint64(&text, fmt.Sprintf("keyturn_overdue_secrets{tenant=%q}", b.Tenant), uint64(b.Overdue))
			victoria.WriteGaugeUint64(&text, fmt.Sprintf("keyturn_outbox_depth{tenant=%q}", b.Tenant), uint64(b.Outbox))
			victoria.WriteGaugeUint64(&text, fmt.Sprintf("keyturn_blocked_schedules{tenant=%q}", b.Tenant), uint64(b.Blocked))
			victoria.WriteGaugeUint64(&text, fmt.Sprintf("keyturn_stores_behind{tenant=%q}", b.Tenant), uint64(b.Behind))
			victoria.WriteGaugeUint64(&text, fmt.Sprintf("keyturn_held_revocations{tenant=%q}", b.Tenant), uint64(b.Held))
		}
	}
	return text.String()
}
