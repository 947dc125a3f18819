package events

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/eventbridge"
	"github.com/aws/aws-sdk-go-v2/service/eventbridge/types"
	"github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/tidwall/gjson"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sasl/scram"

	"keyturn/internal/e2e"
	"keyturn/internal/egress"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

func TestAuditRecordsOutliveABrokerOutageAndLoadIntoClickHouse(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "events/bin/python")
	broker := testenv.FreeAddr(t)
	s := serve(t, "KEYTURN_KAFKA_BROKERS="+broker, "KEYTURN_KAFKA_SASL=scram-sha-512", "KEYTURN_KAFKA_USERNAME=keyturn", "KEYTURN_KAFKA_PASSWORD=kafka-canary")
	s.OK("PUT /v1/stores/dev", m{"scheme": "yaml", "allowed": []string{"/"}, "dir": t.TempDir()})
	s.OK("PUT /v1/secrets/path-canary", m{"data": "value-canary", "strategy": m{"type": "generate"}, "stores": []string{"yaml://uri-canary/env#K"}})
	s.Rotate(m{"path": "path-canary"})
	s.Value("path-canary")
	s.As(s.OK("POST /v1/tokens", m{"name": "n", "actions": []string{"read"}, "prefixes": []string{"other"}}).Text("token")).Do("GET /v1/secrets/path-canary", nil).Fails(403)
	e2e.Eventually(t, "an export has failed", func() bool { return strings.Contains(s.Logs(), "could not deliver an event") })
	s.Kill()
	consumer := startBroker(t, broker)
	s.Restart(t)

	trail, records := s.All("/v1/audit"), map[string]string{}
	ctx, cancel := context.WithTimeout(t.Context(), 90*time.Second)
	defer cancel()
	for len(records) < len(trail) && ctx.Err() == nil {
		for _, record := range consumer.PollFetches(ctx).Records() {
			records[gjson.GetBytes(record.Value, "event_id").Str] = string(record.Value)
		}
	}
	for _, want := range trail {
		expect.Equal(t, "exported", gjson.Get(records[want.Get("id").Str], "[event_type,resource_ref]").Raw, want.Get("[type,resource_ref]").Raw)
	}
	lines := strings.Join(slices.Collect(maps.Values(records)), "\n") + "\n"
	expect.Equal(t, "a path, URI or value is exported", strings.Contains(lines, "canary"), false)

	answers := gjson.Parse(python(t, lines+lines, "testdata/load.py", filepath.Join(testenv.Root(), "infra/clickhouse")))
	expect.Equal(t, "rows, with each record sent twice", answers.Get("0.0.n").Int(), int64(len(trail)))
	for _, field := range []string{"1.0.rotations", "2.0.reads", "3.0.denials", "4.0.attempts"} {
		expect.Equal(t, field, answers.Get(field).Int(), map[byte]int64{'1': 2, '2': 1, '3': 1, '4': 2}[field[0]])
	}
	drained(s)
}

// startBroker starts one that asks for TLS and SCRAM, and returns a consumer of it.
func startBroker(t *testing.T, address string) *kgo.Client {
	cert := testenv.TLS(t)
	pair := expect.Value(tls.LoadX509KeyPair(cert.CertFile, cert.KeyFile))(t)
	cluster := expect.Value(kfake.NewCluster(kfake.Ports(expect.Value(strconv.Atoi(testenv.Port(address)))(t)), kfake.SeedTopics(3, "keyturn.audit"),
		kfake.TLS(&tls.Config{Certificates: []tls.Certificate{pair}}), kfake.EnableSASL(), kfake.Superuser("SCRAM-SHA-512", "keyturn", "kafka-canary")))(t)
	t.Cleanup(cluster.Close)
	consumer := expect.Value(kgo.NewClient(kgo.SeedBrokers(address), kgo.ConsumeTopics("keyturn.audit"),
		kgo.DialTLSConfig(expect.Value(egress.New(egress.Rules{}, cert.CAFile))(t).TLS("")), kgo.SASL(scram.Auth{User: "keyturn", Pass: "kafka-canary"}.AsSha512Mechanism())))(t)
	t.Cleanup(consumer.Close)
	return consumer
}

func TestEventsReachAnEventBridgeRule(t *testing.T) {
	t.Parallel()
	moto, name, ctx := testenv.Moto(t), rand.Text(), t.Context()
	bus, queues := eventbridge.NewFromConfig(moto.Config), sqs.NewFromConfig(moto.Config)
	queue := expect.Value(queues.CreateQueue(ctx, &sqs.CreateQueueInput{QueueName: &name}))(t).QueueUrl
	expect.Value(bus.CreateEventBus(ctx, &eventbridge.CreateEventBusInput{Name: &name}))(t)
	expect.Value(bus.PutRule(ctx, &eventbridge.PutRuleInput{Name: &name, EventBusName: &name, EventPattern: new(`{"source":["keyturn"],"detail-type":["secret.rotated"]}`)}))(t)
	expect.Value(bus.PutTargets(ctx, &eventbridge.PutTargetsInput{
		Rule: &name, EventBusName: &name, Targets: []types.Target{{Id: &name, Arn: new("arn:aws:sqs:us-east-1:123456789012:" + name)}},
	}))(t)

	s := serve(t, append(moto.Env(), "KEYTURN_EVENT_BUS="+name)...)
	s.OK("PUT /v1/secrets/app/k", m{"data": "v"})
	drained(s)
	got := expect.Value(queues.ReceiveMessage(ctx, &sqs.ReceiveMessageInput{QueueUrl: queue, MaxNumberOfMessages: 10}))(t).Messages
	expect.Equal(t, "messages", len(got), 1)
	expect.Equal(t, "detail", gjson.Get(*got[0].Body, "detail.[event_type,path,data.new_version]").Raw, `["secret.rotated","app/k",1]`)
}

func TestMetricsCountOutcomesAndShowATenantOnlyItsOwn(t *testing.T) {
	t.Parallel()
	s := serve(t)
	acme := s.As(s.OK("POST /v1/tokens", m{"name": "n", "tenant": "acme", "actions": []string{"admin"}, "prefixes": []string{""}}).Text("token"))
	policy := s.Policy(m{"interval": "1h", "auto_generate": true, "max_attempts": 2, "retry_backoff": "10ms"})
	s.OK("PUT /v1/secrets/late", m{"data": "v", "options": m{"rotation_policy_id": policy, "last_rotated_at": time.Now().Add(-90 * time.Minute)}})
	s.OK("PUT /v1/secrets/bad", m{"strategy": m{"type": "webhook", "url": complaining(t, "no")}, "options": m{"rotation_policy_id": policy}})
	for _, line := range []string{
		`keyturn_rotations_total{tenant="default",outcome="success"} 2`,
		`keyturn_rotations_total{tenant="default",outcome="failure"} 1`,
		`keyturn_rotations_total{tenant="default",outcome="final_failure"} 1`,
		`keyturn_rotation_lateness_seconds_bucket{tenant="default",le="600"} 0`,
		`keyturn_rotation_lateness_seconds_bucket{tenant="default",le="3600"} 1`,
		`keyturn_overdue_secrets{tenant="default"} 1`,
		`keyturn_overdue_secrets{tenant="acme"} 0`,
	} {
		e2e.Eventually(t, "the metrics say "+line, func() bool { return strings.Contains(scrape(s.Client), line+"\n") })
	}
	expect.Equal(t, "another tenant's figures are shown", strings.Contains(scrape(acme), "default"), false)
}

func TestRetentionBoundsTheRecordsAndSparesWhatIsUnfinished(t *testing.T) {
	t.Parallel()
	s, r := serve(t, "KEYTURN_RETENTION=3s"), newReceiver(t)
	hook := "/v1/webhooks/" + r.subscribe(s.Client, m{"events": []string{"secret.rotated"}}).Text("id")
	policy := s.Policy(m{"interval": "30d", "max_attempts": 1})
	s.OK("PUT /v1/secrets/stuck", m{"strategy": m{"type": "webhook", "url": complaining(t, "no")}, "options": m{"rotation_policy_id": policy}})
	stuck := s.Await("/v1/status/stuck", func(r e2e.Reply) bool { return r.Text("status") == "error" }).Text("last_rotation_id")
	s.OK("PUT /v1/secrets/k", m{"data": "kept", "options": m{"rotation_policy_id": policy}})
	r.await(1)
	drained(s)
	for _, listing := range []string{"/v1/audit", "/v1/audit?path=k", "/v1/rotations?path=k", hook + "/deliveries"} {
		s.Await(listing, func(r e2e.Reply) bool { return r.Text("data") == "[]" })
	}
	s.Await("/v1/rotation/policies/"+policy+"/history", func(r e2e.Reply) bool { return r.Text("data.#.id") == `["`+stuck+`"]` })
	s.OK("POST /v1/rotations/"+stuck+"/retry", nil)
	expect.Equal(t, "value", s.Value("k"), "kept")
}
