package api

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"keyturn/internal/access"
	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
)

func policyRoutes() []route {
	const all, one = " /v1/rotation/policies", " /v1/rotation/policies/{id}"
	admin := onTenant(access.Admin)
	return []route{
		on("POST"+all, "createPolicy", "Create a rotation policy", admin, savePolicy).answers(http.StatusCreated),
		on("GET"+all, "listPolicies", "List the rotation policies", admin, listPolicies).paged(),
		on("GET"+one, "getPolicy", "Get a rotation policy", admin, getPolicy),
		on("PATCH"+one, "editPolicy", "Edit a rotation policy", admin, savePolicy),
		on("DELETE"+one, "deletePolicy", "Delete a rotation policy, and detach its secrets", admin, deletePolicy),
		on("POST"+one+"/enable", "enablePolicy", "Let a policy start rotations", admin, setActive(true)),
		on("POST"+one+"/disable", "disablePolicy", "Pause a policy", admin, setActive(false)),
		on("POST"+one+"/secrets", "attachSecret", "Give a secret this policy", admin, attachSecret),
		on("DELETE"+one+"/secrets/{path...}", "detachSecret", "Take a secret out of this policy", admin, detachSecret),
		on("POST"+one+"/rotate", "rotatePolicy", "Rotate a policy's secrets, as a job", onTenant(access.Rotate), rotatePolicy).
			answers(http.StatusAccepted),
		on("GET"+one+"/history", "policyHistory", "List a policy's rotations, newest first", onTenant(access.Rotate, access.Audit), policyHistory).
			paged().takes(statusParam()),
		on("GET /v1/jobs", "listJobs", "List the jobs of the last week, newest first", onTenant(access.Rotate), listJobs).paged().
			takes(query("policy_id", "string", "Only this rotation policy's.")),
		on("GET /v1/jobs/{id}", "getJob", "Follow a policy-wide rotation", onTenant(access.Rotate), getJob),
	}
}

// Policy says when to rotate.
type Policy struct {
	ID              string            `json:"id"`
	Name            string            `json:"name"`
	Description     string            `json:"description"`
	Interval        *secret.Duration  `json:"interval"`
	IntervalSeconds *float64          `json:"interval_seconds" doc:"Null with cron."`
	Cron            *string           `json:"cron"`
	Timezone        *string           `json:"timezone"`
	Window          *secret.Duration  `json:"window"`
	GracePeriod     secret.Duration   `json:"grace_period"`
	GraceIsDefault  bool              `json:"grace_is_default" doc:"The grace period follows the schedule."`
	AfterGrace      string            `json:"after_grace" enum:"deny,flag"`
	WarnBefore      []secret.Duration `json:"warn_before" nullable:"false"`
	AutoGenerate    bool              `json:"auto_generate"`
	SecretPolicyID  *string           `json:"secret_policy_id"`
	WebhookIDs      []string          `json:"webhook_ids" nullable:"false"`
	MaxAttempts     int               `json:"max_attempts"`
	RetryBackoff    secret.Duration   `json:"retry_backoff"`
	IsActive        bool              `json:"is_active"`
	SecretsCount    int               `json:"secrets_count"`
	CreatedAt       time.Time         `json:"created_at"`
}

func (c *call) viewPolicy(p *catalog.Policy, err error) (Policy, error) {
	if err != nil {
		return Policy{}, err
	}
	view := Policy{
		ID: p.ID, Name: p.Name, Description: p.Description,
		Interval: settings.OrNull(p.Interval), IntervalSeconds: settings.OrNull(p.Interval.Std().Seconds()),
		Cron: settings.OrNull(p.Cron), Timezone: settings.OrNull(p.Timezone), Window: settings.OrNull(p.Window),
		GracePeriod: secret.Duration(rotation.Grace(p, c.catalog.Now())), GraceIsDefault: p.Grace == nil, AfterGrace: "deny",
		WarnBefore: append([]secret.Duration{}, p.WarnBefore...), AutoGenerate: p.AutoGenerate,
		SecretPolicyID: settings.OrNull(p.RecipeID), WebhookIDs: append([]string{}, p.WebhookIDs...),
		MaxAttempts: p.MaxAttempts, RetryBackoff: p.RetryBackoff, IsActive: !p.Disabled, CreatedAt: p.CreatedAt,
	}
	if p.FlagStale {
		view.AfterGrace = "flag"
	}
	view.SecretsCount, err = c.catalog.CountMembers(c.ctx, p.Tenant, p.ID)
	return view, err
}

type policyEdit struct {
	Name           optional[string]          `json:"name,omitempty" doc:"Required at first, and unique in the tenant."`
	Description    optional[string]          `json:"description,omitempty"`
	Interval       optional[secret.Duration] `json:"interval,omitempty" doc:"Counts from each secret's last rotation."`
	Cron           optional[string]          `json:"cron,omitempty" doc:"Five fields, in place of an interval."`
	Timezone       optional[string]          `json:"timezone,omitempty"`
	Window         optional[secret.Duration] `json:"window,omitempty" doc:"A rotation that cannot start this soon after its cron time waits for the next."`
	GracePeriod    optional[secret.Duration] `json:"grace_period,omitempty"`
	AfterGrace     optional[string]          `json:"after_grace,omitempty" doc:"deny or flag."`
	WarnBefore     optional[durations]       `json:"warn_before,omitempty"`
	AutoGenerate   optional[bool]            `json:"auto_generate,omitempty"`
	SecretPolicyID optional[string]          `json:"secret_policy_id,omitempty"`
	WebhookIDs     optional[[]string]        `json:"webhook_ids,omitempty"`
	MaxAttempts    optional[int]             `json:"max_attempts,omitempty"`
	RetryBackoff   optional[secret.Duration] `json:"retry_backoff,omitempty"`
	IsActive       optional[bool]            `json:"is_active,omitempty"`
}

func (body policyEdit) apply(p *catalog.Policy) error {
	// Naming one kind of schedule replaces the other.
	if body.Interval.value != 0 {
		p.Schedule = secret.Schedule{}
	} else if body.Cron.value != "" {
		p.Interval = 0
	}
	body.Name.assign(&p.Name, "")
	body.Description.assign(&p.Description, "")
	body.Interval.assign(&p.Interval, 0)
	body.Cron.assign(&p.Cron, "")
	body.Timezone.assign(&p.Timezone, "")
	body.Window.assign(&p.Window, 0)
	body.WarnBefore.assign((*durations)(&p.WarnBefore), nil)
	body.AutoGenerate.assign(&p.AutoGenerate, false)
	body.SecretPolicyID.assign(&p.RecipeID, "")
	body.WebhookIDs.assign(&p.WebhookIDs, nil)
	body.MaxAttempts.assign(&p.MaxAttempts, rotation.DefaultMaxAttempts)
	body.RetryBackoff.assign(&p.RetryBackoff, rotation.DefaultRetryBackoff)
	if grace := body.GracePeriod; grace.null {
		p.Grace = nil
	} else if grace.set {
		p.Grace = &grace.value
	}
	if active := body.IsActive; active.set {
		p.Disabled = !active.null && !active.value
	}
	if after := body.AfterGrace; after.set {
		if p.FlagStale = after.value == "flag"; !p.FlagStale && !after.null && after.value != "deny" {
			return fault.Invalid.Errorf("after_grace: must be deny or flag")
		}
	}
	return cmp.Or(checkName(p.Name), checkText("description", strings.NewReplacer("\n", " ", "\r", " ", "\t", " ").Replace(p.Description), 2000))
}

// durations is a list, or one string with commas. It is kept longest first.
type durations []secret.Duration

func (d *durations) UnmarshalJSON(text []byte) error {
	var joined string
	var parts []string
	if secret.DecodeStrict(text, &joined) == nil {
		parts = strings.FieldsFunc(joined, func(r rune) bool { return r == ',' })
	} else if secret.DecodeStrict(text, &parts) != nil {
		return fault.Invalid.Errorf(`must be a list such as ["7d", "1d"], or the string "7d,1d"`)
	}
	for _, part := range parts {
		one, err := secret.ParseDuration(strings.TrimSpace(part))
		if err != nil {
			return err
		}
		*d = append(*d, one)
	}
	slices.SortFunc(*d, func(a, b secret.Duration) int { return cmp.Compare(b, a) })
	*d = slices.Compact(*d)
	return nil
}

// Schema implements [huma.SchemaProvider].
func (durations) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{AnyOf: []*huma.Schema{{Type: "string"}, {Type: "array", Items: &huma.Schema{Type: "string"}}}}
}

func savePolicy(c *call, body policyEdit) (Policy, error) {
	return c.viewPolicy(c.Engine.SavePolicy(c.ctx, c.by, c.id(), body.apply))
}

func setActive(active bool) func(*call, none) (Policy, error) {
	return func(c *call, _ none) (Policy, error) {
		return savePolicy(c, policyEdit{IsActive: optional[bool]{set: true, value: active}})
	}
}

func (c *call) policy() (*catalog.Policy, error) {
	return c.catalog.Policies(c.by.Tenant).Get(c.ctx, c.id())
}

func getPolicy(c *call, _ none) (Policy, error) { return c.viewPolicy(c.policy()) }

func listPolicies(c *call, _ none) (List[Policy], error) {
	return pageViewed(c, c.catalog.Policies(c.by.Tenant).List, nil, func(p *catalog.Policy) (Policy, error) { return c.viewPolicy(p, nil) })
}

func deletePolicy(c *call, _ none) (none, error) {
	return none{}, c.Engine.DeletePolicy(c.ctx, c.by, c.id())
}

type attachRequest struct {
	SecretPath string `json:"secret_path"`
}

func attachSecret(c *call, body attachRequest) (Description, error) {
	path, err := c.allowPath("secret_path", body.SecretPath)
	if err != nil {
		return Description{}, err
	}
	p, err := c.policy()
	if err != nil {
		return Description{}, err
	}
	saved, err := c.put(rotation.Put{Path: path, PolicyID: &p.ID, MustExist: true})
	return saved.Description, err
}

func detachSecret(c *call, _ none) (none, error) {
	path, err := c.allowPath("path", c.request.PathValue("path"))
	if err != nil {
		return none{}, err
	}
	return none{}, c.Engine.Detach(c.ctx, c.by, c.id(), path)
}

func policyHistory(c *call, _ none) (List[Rotation], error) {
	p, err := c.policy()
	if err != nil {
		return List[Rotation]{}, err
	}
	return c.history(func(ctx context.Context, l catalog.Listing[catalog.Rotation]) (catalog.Page[catalog.Rotation], error) {
		return c.catalog.PolicyRotations(ctx, p.Tenant, p.ID, l)
	})
}
