// Package events is what callers do to the audit trail and to webhooks.
package events

import (
	"context"
	"strings"

	"keyturn/internal/catalog"
	"keyturn/internal/notify"
	"keyturn/internal/ops"
	"keyturn/internal/ops/request"
	"keyturn/internal/settings"
	"keyturn/internal/wire"
)

// Service is safe for concurrent use.
type Service struct {
	catalog  *catalog.Catalog
	notifier *notify.Notifier
}

// New returns the operations on events.
func New(all *ops.Service, notifier *notify.Notifier) *Service {
	return &Service{all.Engine.Catalog, notifier}
}

func (svc *Service) viewEvent(ctx context.Context, e *catalog.Event) (wire.AuditRecord, error) {
	ref, err := svc.catalog.ResourceRef(ctx, e)
	return wire.AuditRecord{
		ID: e.ID, Time: e.Time, Type: e.Type.AuditName(), Actor: e.Actor.ID, ActorName: e.Actor.Label(), Action: e.Action(), Outcome: e.Outcome(),
		Path: settings.OrNull(e.Path), Strategy: settings.OrNull(e.Strategy), RequestID: settings.OrNull(e.Actor.RequestID), DecisionID: e.Actor.DecisionID, ResourceRef: ref, Detail: e.Detail,
	}, err
}

// ListAudit lists the audit trail, newest first.
func (svc *Service) ListAudit(ctx context.Context, c *request.Call, q wire.AuditQuery) (wire.List[wire.AuditRecord], error) {
	path, prefix, err := c.AllowPathOrPrefix(ctx, q.Path, q.Prefix)
	if err != nil {
		return wire.List[wire.AuditRecord]{}, err
	}
	since, err := request.ParseTime("since", strings.ReplaceAll(q.Since, " ", "+")) // an offset's + that was not encoded
	if err != nil {
		return wire.List[wire.AuditRecord]{}, err
	}
	kind := catalog.EventType(q.Type).AuditName()
	keep := func(e *catalog.Event) (bool, error) {
		recent, err := e.Since(since)
		byActor := q.Actor == "" || q.Actor == e.Actor.ID || q.Actor == e.Actor.Name
		return recent && c.Sees(e.Path) && e.Path.Under(prefix) && byActor && (kind == "" || e.Type.AuditName() == kind), err
	}
	return request.PageViewed(ctx, c, func(ctx context.Context, l catalog.Listing[catalog.Event]) (catalog.Page[catalog.Event], error) {
		return svc.catalog.Events(ctx, c.By.Tenant, path, l)
	}, keep, func(e *catalog.Event) (wire.AuditRecord, error) { return svc.viewEvent(ctx, e) })
}
