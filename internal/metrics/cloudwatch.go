package metrics

import (
	"encoding/json"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"keyturn/internal/catalog"
)

// CloudWatch writes log lines from which CloudWatch makes metrics, so it calls
// nothing. They are for the whole stack, as each dimension's value has a price.
type CloudWatch struct {
	Out   io.Writer
	Stack string
}

// Observe counts an event.
func (c CloudWatch) Observe(e *catalog.Event) {
	name, ok := map[string]string{
		success: "Rotations", failure: "Failures", finalFailure: "FinalFailures", storeFailed: "StoreFailures",
	}[outcomeOf(e)]
	if !ok {
		return
	}
	figures := map[string]float64{name: 1}
	if seconds, scheduled := lateness(e); scheduled {
		figures["LatenessSeconds"] = seconds
	}
	c.write(e.Time, figures)
}

// Tick reports what the scheduler has found. Its absence is a sign in itself.
func (c CloudWatch) Tick(now time.Time, backlogs []catalog.Backlog) {
	figures := map[string]float64{"OverdueSecrets": 0, "OutboxDepth": 0, "BlockedSchedules": 0, "StoresBehind": 0, "HeldRevocations": 0}
	for _, b := range backlogs {
		figures["OverdueSecrets"] += float64(b.Overdue)
		figures["OutboxDepth"] += float64(b.Outbox)
		figures["BlockedSchedules"] += float64(b.Blocked)
		figures["StoresBehind"] += float64(b.Behind)
		figures["HeldRevocations"] += float64(b.Held)
	}
	c.write(now, figures)
}

func (c CloudWatch) write(at time.Time, figures map[string]float64) {
	type object = map[string]any
	line := object{"Stack": c.Stack}
	var declared []object
	for _, name := range slices.Sorted(maps.Keys(figures)) {
		unit := "Count"
		if strings.HasSuffix(name, "Seconds") {
			unit = "Seconds"
		}
		line[name], declared = figures[name], append(declared, object{"Name": name, "Unit": unit})
	}
	line["_aws"] = object{
		"Timestamp":         at.UnixMilli(),
		"CloudWatchMetrics": []object{{"Namespace": "Keyturn", "Dimensions": [][]string{{"Stack"}}, "Metrics": declared}},
	}
	_ = json.NewEncoder(c.Out).Encode(line) // a lost figure must not fail the work
}
