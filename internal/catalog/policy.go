package catalog

import (
	"context"
	"time"

	"keyturn/internal/secret"
	"keyturn/internal/table"
	"keyturn/internal/wire"
)

// Policy is a rotation policy.
type Policy struct {
	Named
	Description string `json:"description,omitempty"`
	secret.Schedule
	// Grace is nil for the default, which follows the schedule.
	Grace *secret.Duration `json:"grace,omitempty"`
	// WaitForConsumers lengthens a grace period by up to this much, while a consumer holds the old value.
	WaitForConsumers secret.Duration `json:"wait_for_consumers,omitempty"`
	// FlagStale serves a version after its grace, and does not erase it.
	FlagStale      bool              `json:"flag_stale,omitempty"`
	WarnBefore     []secret.Duration `json:"warn_before,omitempty"`
	AutoGenerate   bool              `json:"auto_generate,omitempty"`
	SecretPolicyID string            `json:"recipe_id,omitempty"`
	WebhookIDs     []string          `json:"webhook_ids,omitempty"`
	MaxAttempts    int               `json:"max_attempts"`
	RetryBackoff   secret.Duration   `json:"retry_backoff"`
	Disabled       bool              `json:"disabled,omitempty"`

	// Edition counts the edits that moved the secrets' timers.
	Edition int `json:"edition,omitempty"`
	// RescheduledAt keeps the times of a new cron line that lie before the edit
	// from counting as missed.
	RescheduledAt time.Time `json:"rescheduled_at,omitzero"`
}

// Key implements [Record].
func (p *Policy) Key() table.Key { return p.keyOn("policies") }

// Policies returns a tenant's rotation policies.
func (c *Catalog) Policies(tenant string) Collection[Policy, *Policy] {
	return Collection[Policy, *Policy]{c, tenant, "rotation policy", "pol", true}
}

// SecretPolicy says how values are made. Its settings are the list of its fields.
type SecretPolicy struct {
	Named
	Settings
}

// Key implements [Record].
func (r *SecretPolicy) Key() table.Key { return r.keyOn("recipes") }

// SecretPolicies returns a tenant's secret policies.
func (c *Catalog) SecretPolicies(tenant string) Collection[SecretPolicy, *SecretPolicy] {
	return Collection[SecretPolicy, *SecretPolicy]{c, tenant, "secret policy", "spol", true}
}

// Job is work on all of a policy's secrets, done a page at a time.
type Job struct {
	Meta
	ID       string `json:"id"`
	PolicyID string `json:"policy_id"`
	Actor    Actor  `json:"actor"`
	// Rotate is nil for a job that only brings timers into line with the policy.
	Rotate *JobRotation `json:"rotate,omitempty"`
	// ByClock marks a job from format 1, which left no mark on the secrets that it had done.
	ByClock bool `json:"by_clock,omitempty"`
	// After is the last path that is done.
	After   string `json:"after,omitempty"`
	Started int    `json:"started,omitempty"`
	Skipped int    `json:"skipped,omitempty"`
	// Skips gives the reasons for the first of the skipped secrets.
	Skips      []Skip    `json:"skips,omitempty"`
	CreatedAt  time.Time `json:"created_at"`
	FinishedAt time.Time `json:"finished_at,omitzero"`
	// WakeAt is when to go on with it or, once it is finished, to forget it.
	WakeAt time.Time `json:"wake_at"`
}

// JobRotation is what a policy-wide rotation asks for.
type JobRotation struct {
	// Paths is sorted, and empty for all the policy's secrets.
	Paths []secret.Path    `json:"paths,omitempty"`
	Grace *secret.Duration `json:"grace,omitempty"`
	Force bool             `json:"force,omitempty"`
}

// Skip says why a job left a secret alone.
type Skip = wire.Skip

// Key implements [Record].
func (j *Job) Key() table.Key { return table.Key{Group: group(j.Tenant, "jobs"), Name: j.ID} }

// JobLane keeps long jobs from holding up rotations.
const JobLane = "jobs"

func (j *Job) timer() (time.Time, string) { return j.WakeAt, JobLane }

// Job returns one job.
func (c *Catalog) Job(ctx context.Context, tenant, id string) (*Job, error) {
	return get[Job](ctx, c, (&Job{Meta: Meta{Tenant: tenant}, ID: id}).Key(), "job")
}

// Jobs lists a tenant's jobs, newest first.
func (c *Catalog) Jobs(ctx context.Context, tenant string, l Listing[Job]) (Page[Job], error) {
	return list(ctx, c, table.Query{Group: group(tenant, "jobs"), Reverse: true}, l)
}
