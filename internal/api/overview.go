package api

import (
	"context"
	"time"

	"keyturn/internal/access"
	"keyturn/internal/catalog"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
)

// overviewRoutes change nothing and give no value. They are what a console needs
// beyond the others.
func overviewRoutes() []route {
	return []route{
		on("GET /v1/whoami", "whoami", "Say who the caller is, and what they may do", onNamed(anyAction()...), whoami),
		on("GET /v1/versions/{path...}", "listVersions", "List a secret's versions, newest first", onPath(anyAction()...), listVersions).paged(),
		on("POST /v1/rotation/preview", "previewSchedule", "Check a schedule, and give its next three times", onNamed(anyAction()...), previewSchedule),
	}
}

// Identity is the caller, as the gate sees them.
type Identity struct {
	ID        string          `json:"id"`
	Tenant    string          `json:"tenant"`
	Operator  bool            `json:"operator" doc:"The operator may do everything, and has no grants."`
	Grants    []catalog.Grant `json:"grants" nullable:"false"`
	ExpiresAt *time.Time      `json:"expires_at"`
}

func (c *call) allowAnywhere() error {
	return c.need(access.Need{AnyOf: c.route.rule.anyOf, Within: true})
}

func whoami(c *call, _ none) (Identity, error) {
	return Identity{c.who.ID, c.who.Tenant, c.who.Operator, append([]catalog.Grant{}, c.who.Grants...), timeOrNull(c.who.ExpiresAt)}, c.allowAnywhere()
}

// Span is the life of one version.
type Span = rotation.Span

func listVersions(c *call, _ none) (List[Span], error) {
	d, err := c.Engine.Describe(c.ctx, c.by.Tenant, c.path)
	if err != nil {
		return List[Span]{}, err
	}
	return pageOf(c, func(ctx context.Context, l catalog.Listing[catalog.Version]) (catalog.Page[catalog.Version], error) {
		return c.catalog.Versions(ctx, d.Secret, d.Secret.Version, l)
	}, nil, d.SpanOf)
}

type previewRequest struct {
	Interval secret.Duration `json:"interval,omitempty"`
	Cron     string          `json:"cron,omitempty"`
	Timezone string          `json:"timezone,omitempty"`
}

// Preview is what a schedule would do to a secret that was rotated just now.
type Preview struct {
	Times []time.Time `json:"times" nullable:"false"`
}

func previewSchedule(c *call, body previewRequest) (preview Preview, err error) {
	schedule := secret.Schedule{Interval: body.Interval, Cron: body.Cron, Timezone: body.Timezone}
	if err = c.allowAnywhere(); err == nil {
		err = schedule.Validate(c.Engine.MinInterval)
	}
	for last := c.catalog.Now(); err == nil && len(preview.Times) < 3; {
		last = schedule.Next(last, last).UTC()
		preview.Times = append(preview.Times, last)
	}
	return preview, err
}
