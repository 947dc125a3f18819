package lambda_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	fake "keyturn/internal/e2e/outside"
)

func (tr *tour) theAlarmsAndTheDashboardReadMetricsThatAreWritten(t *testing.T) {
	for attempts := range 2 {
		policy := tr.Policy(m{"interval": "1d", "max_attempts": attempts + 1, "retry_backoff": "1h"})
		tr.OK(fmt.Sprint("PUT /v1/secrets/failing/", attempts), m{ // the answer has no newValue
			"strategy": m{"type": "webhook", "url": tr.outside.url + "/broken"}, "options": m{"rotation_policy_id": policy},
		})
	}
	tr.OK("PUT /v1/secrets/late", m{"data": "v", "options": m{
		"rotation_policy_id": tr.Policy(m{"interval": "1d", "auto_generate": true}), "last_rotated_at": "2020-01-01T00:00:00Z",
	}})
	down := fake.NewStore(t)
	down.Set(fake.Write, fake.Any, fake.Down)
	tr.OK("PUT /v1/stores/down", down.Connection())
	tr.OK("PUT /v1/secrets/behind", m{"data": "value", "options": m{"rotation_policy_id": tr.Policy(m{"interval": "1d", "retry_backoff": "1h"})}})
	tr.OK("PUT /v1/secrets/behind", m{"stores": fake.URIs("behind")})
	patient := tr.Policy(m{"interval": "1d", "auto_generate": true, "grace_period": "0s", "wait_for_consumers": "30d"})
	tr.OK("PUT /v1/secrets/held", m{"data": "value", "options": m{"rotation_policy_id": patient}})
	tr.OK("POST /v1/consumers", m{"name": "web", "holds": m{"held": 1}, "ttl": "1h"})
	tr.OK("POST /v1/rotate", m{"path": "held"})
	tr.scheduler.Restart(t) // so that it counts now
	for range 2 {           // the second finds a backlog
		tr.scheduler.Invoke(t, sample(t, "scheduler"), nil)
	}
	tr.drain()
	tr.scheduler.Restart(t) // to count what has failed
	tr.drain()

	written := metricsIn(tr.api.Logs() + tr.scheduler.Logs() + tr.rotator.Logs())
	read := slices.Concat(tr.template.alarmMetrics(), tr.template.dashboardMetrics())
	for _, metric := range read {
		if strings.HasPrefix(metric, "Keyturn ") && written[metric] <= 0 {
			t.Errorf("%s was never above 0, in %v", metric, written)
		}
	}
	for metric := range written {
		if !slices.Contains(read, metric) {
			t.Errorf("%s is paid for, and shown nowhere", metric)
		}
	}
}

// metricsIn reads the embedded format, and returns each metric's highest figure
// under "NAMESPACE NAME DIMENSION VALUE".
func metricsIn(logs string) map[string]float64 {
	highest := map[string]float64{}
	for text := range strings.Lines(logs) {
		line := gjson.Parse(text)
		if !gjson.Valid(text) || line.Get("_aws.Timestamp").Type != gjson.Number {
			continue
		}
		declared := line.Get("_aws.CloudWatchMetrics.0")
		dimension := declared.Get("Dimensions.0.0").Str
		for _, name := range declared.Get("Metrics.#.Name").Array() {
			metric := strings.Join([]string{declared.Get("Namespace").Str, name.Str, dimension, line.Get(dimension).Str}, " ")
			highest[metric] = max(highest[metric], line.Get(name.Str).Num)
		}
	}
	return highest
}

func (tp *template) alarmMetrics() (metrics []string) {
	for _, alarm := range tp.resourcesOf("AWS::CloudWatch::Alarm") {
		for _, metric := range tp.properties(alarm).Get("[@this,Metrics.#.MetricStat.Metric]|@flatten|#(MetricName)#").Array() {
			metrics = append(metrics, words(metric.Get("[Namespace,MetricName,Dimensions.0.Name,Dimensions.0.Value]")))
		}
	}
	return metrics
}

func (tp *template) dashboardMetrics() (metrics []string) {
	body := tp.properties("Dashboard").Get("DashboardBody").Str
	if !gjson.Valid(body) {
		tp.t.Errorf("the dashboard is not JSON: %s", body)
	}
	for _, metric := range gjson.Get(body, "widgets.#.properties.metrics|@flatten").Array() {
		metrics = append(metrics, words(metric))
	}
	return metrics
}

func words(list gjson.Result) string { return strings.Trim(fmt.Sprint(list.Value()), "[]") }
