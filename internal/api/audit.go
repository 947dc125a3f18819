package api

import (
	"context"
	"strings"
	"time"

	"keyturn/internal/access"
	"keyturn/internal/catalog"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
)

func auditRoutes() []route {
	return []route{
		on("GET /v1/audit", "listAudit", "List the audit trail, newest first", onNamed(access.Audit), listAudit).paged().takes(
			query("path", "string", "Only this secret's records."),
			query("type", "string", "Only this type, written SECRET_ROTATED or secret.rotated."),
			query("since", "string", "An RFC 3339 time.")),
	}
}

// AuditRecord is one line of the audit trail.
type AuditRecord struct {
	ID          string       `json:"id"`
	Time        time.Time    `json:"time"`
	Type        string       `json:"type" example:"SECRET_ROTATED"`
	Actor       string       `json:"actor"`
	Action      string       `json:"action" doc:"The right that was used, or that was missing."`
	Outcome     string       `json:"outcome" enum:"success,failure,denied"`
	Path        *secret.Path `json:"path"`
	Strategy    *string      `json:"strategy"`
	RequestID   *string      `json:"request_id"`
	DecisionID  string       `json:"decision_id,omitempty"`
	ResourceRef string       `json:"resource_ref,omitempty" doc:"What exported records have in place of the path or URI."`
	catalog.Detail
}

func (c *call) viewEvent(e *catalog.Event) (AuditRecord, error) {
	ref, err := c.catalog.ResourceRef(c.ctx, e)
	return AuditRecord{
		e.ID, e.Time, e.Type.AuditName(), e.Actor.ID, e.Action(), e.Outcome(),
		settings.OrNull(e.Path), settings.OrNull(e.Strategy), settings.OrNull(e.Actor.RequestID), e.Actor.DecisionID, ref, e.Detail,
	}, err
}

func listAudit(c *call, _ none) (List[AuditRecord], error) {
	path, err := c.allowListing("path")
	if err != nil {
		return List[AuditRecord]{}, err
	}
	since, err := parseTime("since", strings.ReplaceAll(c.query.Get("since"), " ", "+")) // an offset's + that was not encoded
	if err != nil {
		return List[AuditRecord]{}, err
	}
	kind := catalog.EventType(c.query.Get("type")).AuditName()
	keep := func(e *catalog.Event) (bool, error) {
		if e.Time.Before(since) {
			return false, catalog.ErrEnough
		}
		return c.sees(e.Path) && (kind == "" || e.Type.AuditName() == kind), nil
	}
	return pageViewed(c, func(ctx context.Context, l catalog.Listing[catalog.Event]) (catalog.Page[catalog.Event], error) {
		return c.catalog.Events(ctx, c.by.Tenant, path, l)
	}, keep, c.viewEvent)
}
