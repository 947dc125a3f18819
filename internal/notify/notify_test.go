package notify_test

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"path/filepath"
	"testing"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/egress"
	"keyturn/internal/notify"
	"keyturn/internal/seal"
	"keyturn/internal/secret"
	"keyturn/internal/table"
	"keyturn/internal/table/memory"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

func TestMain(m *testing.M) { testenv.Main(m) }

type deadSink struct{}

func (deadSink) Send(context.Context, notify.Message) error { return errors.New("down") }

func TestAWebhookIsRetriedAfterFiveSecondsAndForADayAndASinkForEver(t *testing.T) {
	ctx, began, by := t.Context(), time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC), catalog.Actor{Tenant: "t", ID: "tester"}
	now, records := began, memory.New()
	n := notify.New(notify.Config{
		Catalog: catalog.New(catalog.Config{
			Table: records, Now: func() time.Time { return now }, Sinks: []catalog.Sink{catalog.ToBus},
			Sealer: expect.Value(seal.CreateKeyFile(filepath.Join(t.TempDir(), "key")))(t),
		}),
		Egress: expect.Value(egress.New(egress.Rules{Loopback: true}, testenv.TLS(t).CAFile))(t),
		Log:    slog.New(slog.DiscardHandler), Sinks: map[catalog.Sink]notify.Sink{catalog.ToBus: deadSink{}},
	})
	hook, _, err := n.SaveWebhook(ctx, by, "", func(w *catalog.Webhook, to *notify.Endpoint) error {
		w.Name, w.Events, w.Signature, w.Style, w.Prefix = "n", catalog.Announced(), notify.Standard, notify.JSON, new(secret.Path)
		to.URL = testenv.TLS(t).Serve(t, http.NotFoundHandler()).URL
		return nil
	})
	expect.OK(t, errors.Join(err, n.Catalog.Record(ctx, catalog.Event{Type: catalog.SecretRotated, Actor: by, Path: "k"})))

	// pass runs the timers up to a time, and returns the webhook's line of the log.
	pass := func(until time.Duration) *catalog.Delivery {
		for due := true; due; {
			due = false
			expect.OK(

				t, records.Due(ctx, began.Add(until), func(timer table.Timer) bool {
					now, due = timer.Due, true
					expect.OK(t, n.Look(ctx, timer.Key))
					return false
				}))

		}
		return expect.Value(n.Catalog.Deliveries(ctx, hook, catalog.Listing[catalog.Delivery]{Limit: 1}))(t).Items[0]
	}
	if d := pass(0); d.Attempts != 1 || d.RetryAt.Sub(began) != 5*time.Second || d.Answer != http.StatusNotFound {
		t.Errorf("after the first attempt: %+v", d)
	}
	if d := pass(23 * time.Hour); d.Status != catalog.StatusPending || d.Attempts > 40 {
		t.Errorf("after 23 hours: %+v", d)
	}
	if d := pass(72 * time.Hour); d.Status != catalog.StatusFailed || d.TriedAt.Sub(began) > 25*time.Hour {
		t.Errorf("after three days: %+v", d)
	}
	if left := expect.Value(n.Catalog.Backlogs(ctx, now))(t)[0].Outbox; left != 1 {
		t.Errorf("the outbox holds %d, want the post for the bus", left)
	}
}
