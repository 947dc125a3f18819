package wire

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
)

// PolicyEdit creates or edits a rotation policy.
type PolicyEdit struct {
	Name             Optional[string]          `json:"name,omitempty" doc:"Required at first, and unique in the tenant."`
	Description      Optional[string]          `json:"description,omitempty"`
	Interval         Optional[secret.Duration] `json:"interval,omitempty" doc:"Counts from each secret's last rotation."`
	Cron             Optional[string]          `json:"cron,omitempty" doc:"Five fields, in place of an interval."`
	Timezone         Optional[string]          `json:"timezone,omitempty"`
	Window           Optional[secret.Duration] `json:"window,omitempty" doc:"A rotation that cannot start this soon after its cron time waits for the next."`
	GracePeriod      Optional[secret.Duration] `json:"grace_period,omitempty"`
	WaitForConsumers Optional[secret.Duration] `json:"wait_for_consumers,omitempty" doc:"Lengthens a grace period by up to this much, while a consumer holds the old value."`
	AfterGrace       Optional[string]          `json:"after_grace,omitempty" doc:"deny or flag."`
	WarnBefore       Optional[Durations]       `json:"warn_before,omitempty"`
	AutoGenerate     Optional[bool]            `json:"auto_generate,omitempty"`
	SecretPolicyID   Optional[string]          `json:"secret_policy_id,omitempty"`
	WebhookIDs       Optional[[]string]        `json:"webhook_ids,omitempty"`
	MaxAttempts      Optional[int]             `json:"max_attempts,omitempty"`
	RetryBackoff     Optional[secret.Duration] `json:"retry_backoff,omitempty"`
	IsActive         Optional[bool]            `json:"is_active,omitempty"`
}

// Policy says when to rotate.
type Policy struct {
	ID               string            `json:"id"`
	Name             string            `json:"name"`
	Description      string            `json:"description"`
	Interval         *secret.Duration  `json:"interval"`
	IntervalSeconds  *float64          `json:"interval_seconds" doc:"Null with cron."`
	Cron             *string           `json:"cron"`
	Timezone         *string           `json:"timezone"`
	Window           *secret.Duration  `json:"window"`
	GracePeriod      secret.Duration   `json:"grace_period"`
	GraceIsDefault   bool              `json:"grace_is_default" doc:"The grace period follows the schedule."`
	WaitForConsumers secret.Duration   `json:"wait_for_consumers"`
	AfterGrace       string            `json:"after_grace" enum:"deny,flag"`
	WarnBefore       []secret.Duration `json:"warn_before" nullable:"false"`
	AutoGenerate     bool              `json:"auto_generate"`
	SecretPolicyID   *string           `json:"secret_policy_id"`
	WebhookIDs       []string          `json:"webhook_ids" nullable:"false"`
	MaxAttempts      int               `json:"max_attempts"`
	RetryBackoff     secret.Duration   `json:"retry_backoff"`
	IsActive         bool              `json:"is_active"`
	SecretsCount     int               `json:"secrets_count"`
	CreatedAt        time.Time         `json:"created_at"`
}

// AttachRequest names the secret to give a policy to.
type AttachRequest struct {
	SecretPath string `json:"secret_path"`
}

// PreviewRequest is a schedule to try.
type PreviewRequest struct {
	Interval secret.Duration `json:"interval,omitempty"`
	Cron     string          `json:"cron,omitempty"`
	Timezone string          `json:"timezone,omitempty"`
}

// Preview is what a schedule would do to a secret that was rotated just now.
type Preview struct {
	Times []time.Time `json:"times" nullable:"false"`
}

// RecipeEdit creates or edits a secret policy. The OpenAPI document has this name.
type RecipeEdit struct {
	Name   *string `json:"name,omitempty"`
	Fields []Field `json:"fields,omitempty"`
}

// SecretPolicy says how values are made.
type SecretPolicy struct {
	ID        string    `json:"id"`
	Name      string    `json:"name"`
	Fields    []Field   `json:"fields" nullable:"false"`
	CreatedAt time.Time `json:"created_at"`
}

// Durations is a list, or one string with commas. It is kept longest first.
type Durations []secret.Duration

// UnmarshalJSON implements [json.Unmarshaler].
func (d *Durations) UnmarshalJSON(text []byte) error {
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

// Field is one part of the values that a secret policy makes.
type Field struct {
	Name      string          `json:"name"`
	Generator string          `json:"generator"`
	Config    json.RawMessage `json:"config,omitempty"`
}
