package api

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"keyturn/internal/access"
	"keyturn/internal/catalog"
	"keyturn/internal/notify"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
)

func webhookRoutes() []route {
	const all, one = " /v1/webhooks", " /v1/webhooks/{id}"
	admin := onTenant(access.Admin)
	return []route{
		on("POST"+all, "createWebhook", "Create a webhook", admin, saveWebhook).answers(http.StatusCreated),
		on("GET"+all, "listWebhooks", "List the webhooks", admin, listWebhooks).paged(),
		on("GET"+one, "getWebhook", "Get a webhook", admin, getWebhook),
		on("PATCH"+one, "editWebhook", "Edit a webhook", admin, saveWebhook),
		on("DELETE"+one, "deleteWebhook", "Delete a webhook", admin, deleteWebhook),
		on("POST"+one+"/test", "testWebhook", "Send a webhook a made-up event", admin, testWebhook),
		on("POST"+one+"/rotate-secret", "rotateWebhookSecret", "Replace the signing secret, with an overlap", admin, rotateWebhookSecret),
		on("GET"+one+"/deliveries", "listDeliveries", "List a webhook's deliveries, newest event first", admin, listDeliveries).paged().takes(statusParam()),
	}
}

// Webhook is a receiver of events.
type Webhook struct {
	ID          string              `json:"id"`
	Name        string              `json:"name"`
	URL         string              `json:"url"`
	Events      []catalog.EventType `json:"events" nullable:"false"`
	Secret      string              `json:"secret" doc:"Masked, but for once when Keyturn has made it."`
	Signature   string              `json:"signature" enum:"standard,scaivault"`
	Format      string              `json:"format" enum:"json,slack"`
	Filters     *Filters            `json:"filters,omitempty" doc:"Without them it gets only the events of policies that name it."`
	OverlapEnds *time.Time          `json:"overlap_ends" doc:"Until then the previous secret signs too."`
	CreatedAt   time.Time           `json:"created_at"`
}

// Filters choose events for a webhook, whatever their policy.
type Filters struct {
	PathPrefix string `json:"path_prefix" required:"false" doc:"Matches whole segments. The empty string matches all."`
}

func (c *call) viewWebhook(w *catalog.Webhook, made string, err error) (Webhook, error) {
	if err != nil {
		return Webhook{}, err
	}
	to, err := c.Notifier.Endpoint(c.ctx, w)
	view := Webhook{w.ID, w.Name, to.URL, w.Events, secret.Mask, w.Signature, w.Style, nil, nil, w.CreatedAt}
	if made != "" {
		view.Secret = made
	}
	if w.Prefix != nil {
		view.Filters = &Filters{string(*w.Prefix)}
	}
	if w.OverlapEnds.After(c.catalog.Now()) {
		view.OverlapEnds = &w.OverlapEnds
	}
	return view, err
}

type webhookEdit struct {
	Name      optional[string]              `json:"name,omitempty" doc:"Required at first, and unique in the tenant."`
	URL       optional[string]              `json:"url,omitempty"`
	Events    optional[[]catalog.EventType] `json:"events,omitempty" doc:"All five by default."`
	Secret    string                        `json:"secret,omitempty" doc:"Keyturn makes one by default. A new one here counts at once, with no overlap."`
	Signature optional[string]              `json:"signature,omitempty" doc:"standard or scaivault."`
	Format    optional[string]              `json:"format,omitempty" doc:"json or slack."`
	Filters   optional[Filters]             `json:"filters,omitempty"`
}

func (body webhookEdit) apply(w *catalog.Webhook, to *notify.Endpoint) error {
	if w.IsNew() {
		w.Events, w.Signature, w.Style = catalog.Announced(), notify.Standard, notify.JSON
	}
	body.Name.assign(&w.Name, "")
	body.URL.assign(&to.URL, "")
	body.Events.assign(&w.Events, catalog.Announced())
	body.Signature.assign(&w.Signature, notify.Standard)
	body.Format.assign(&w.Style, notify.JSON)
	if body.Secret != "" && body.Secret != secret.Mask && body.Secret != to.Secret {
		to.Secret, w.OverlapEnds = body.Secret, time.Time{}
	}
	if body.Filters.null {
		w.Prefix = nil
	} else if body.Filters.set {
		prefix, err := secret.ParsePrefix(body.Filters.value.PathPrefix)
		if w.Prefix = &prefix; err != nil {
			return fmt.Errorf("filters.path_prefix: %w", err)
		}
	}
	return checkName(w.Name)
}

func saveWebhook(c *call, body webhookEdit) (Webhook, error) {
	return c.viewWebhook(c.Notifier.SaveWebhook(c.ctx, c.by, c.id(), body.apply))
}

type rotateSecretRequest struct {
	Secret  string           `json:"secret,omitempty" doc:"Keyturn makes one by default."`
	Overlap *secret.Duration `json:"overlap,omitempty" doc:"How long the old secret signs too: 24h by default."`
}

func rotateWebhookSecret(c *call, body rotateSecretRequest) (Webhook, error) {
	overlap := 24 * time.Hour
	if body.Overlap != nil {
		overlap = body.Overlap.Std()
	}
	if body.Secret == secret.Mask {
		body.Secret = ""
	}
	return c.viewWebhook(c.Notifier.SaveWebhook(c.ctx, c.by, c.id(), func(w *catalog.Webhook, to *notify.Endpoint) error {
		if body.Secret != to.Secret { // a repeated request must not push the old one out
			to.Previous, to.Secret, w.OverlapEnds = to.Secret, body.Secret, c.catalog.Now().Add(overlap)
		}
		return nil
	}))
}

func (c *call) webhook() (*catalog.Webhook, error) {
	return c.catalog.Webhooks(c.by.Tenant).Get(c.ctx, c.id())
}

func getWebhook(c *call, _ none) (Webhook, error) {
	w, err := c.webhook()
	return c.viewWebhook(w, "", err)
}

func listWebhooks(c *call, _ none) (List[Webhook], error) {
	return pageViewed(c, c.catalog.Webhooks(c.by.Tenant).List, nil, func(w *catalog.Webhook) (Webhook, error) { return c.viewWebhook(w, "", nil) })
}

func deleteWebhook(c *call, _ none) (none, error) {
	return none{}, c.catalog.Webhooks(c.by.Tenant).Remove(c.ctx, c.by, c.id(), nil)
}

// Delivery is how one event stands with one webhook.
type Delivery struct {
	EventID       string            `json:"event_id"`
	EventType     catalog.EventType `json:"event_type"`
	Path          *secret.Path      `json:"path"`
	Status        string            `json:"status" enum:"pending,success,failed"`
	Attempts      int               `json:"attempts"`
	StatusCode    *int              `json:"status_code" doc:"Of the last answer."`
	Error         *string           `json:"error"`
	LastAttemptAt time.Time         `json:"last_attempt_at"`
	NextAttemptAt *time.Time        `json:"next_attempt_at"`
}

func viewDelivery(d *catalog.Delivery) Delivery {
	return Delivery{d.EventID, d.EventType, settings.OrNull(d.Path), d.Status, d.Attempts, settings.OrNull(d.Answer), settings.OrNull(d.Error), d.TriedAt, timeOrNull(d.RetryAt)}
}

func testWebhook(c *call, _ none) (Delivery, error) {
	w, err := c.webhook()
	if err != nil {
		return Delivery{}, err
	}
	return viewed(viewDelivery)(c.Notifier.Test(c.ctx, c.by, w))
}

func listDeliveries(c *call, _ none) (List[Delivery], error) {
	w, err := c.webhook()
	if err != nil {
		return List[Delivery]{}, err
	}
	status, err := c.choice("status", catalog.StatusPending, catalog.StatusSuccess, catalog.StatusFailed)
	if err != nil {
		return List[Delivery]{}, err
	}
	return pageOf(c, func(ctx context.Context, l catalog.Listing[catalog.Delivery]) (catalog.Page[catalog.Delivery], error) {
		return c.catalog.Deliveries(ctx, w, l)
	}, func(d *catalog.Delivery) (bool, error) { return status == "" || d.Status == status, nil }, viewDelivery)
}
