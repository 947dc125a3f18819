package wire

import (
	"encoding/json"
	"time"

	"keyturn/internal/secret"
)

// SecretEdit creates or edits a secret.
type SecretEdit struct {
	Data     secret.Value                `json:"data,omitempty" doc:"Any JSON value but null. It becomes the current version."`
	Strategy Optional[Object]            `json:"strategy,omitempty" doc:"{type, ...}. Needs admin on the path."`
	Source   Optional[Object]            `json:"source,omitempty" doc:"{url, request, secret}: called at each open. Needs admin on the path."`
	Template Optional[string]            `json:"template,omitempty" doc:"Text such as ${DB#password|url}, worked out from other secrets at each read. Needs read on each of them."`
	Derived  Optional[map[string]string] `json:"derived,omitempty" doc:"Keys to add to each version of an object, each with text such as ${#password|url}. It is not sealed."`
	Stores   Optional[[]string]          `json:"stores,omitempty" doc:"Store URIs. Needs admin on the whole tenant."`
	Metadata Optional[json.RawMessage]   `json:"metadata,omitempty" doc:"A JSON object of up to 8 KiB. It is not sealed."`
	Options  SecretOptions               `json:"options,omitempty"`
}

// SecretOptions are the less usual parts of a [SecretEdit].
type SecretOptions struct {
	RotationPolicyID Optional[string] `json:"rotation_policy_id,omitempty"`
	SecretPolicyID   Optional[string] `json:"secret_policy_id,omitempty"`
	LastRotatedAt    string           `json:"last_rotated_at,omitempty" format:"date-time"`
	ExpectedVersion  *int             `json:"expected_version,omitempty" doc:"0 if the secret must have no value yet."`
	Handle           string           `json:"handle,omitempty" doc:"The target's name for the value, by which it is revoked later."`
	TargetMoved      bool             `json:"target_moved,omitempty" doc:"The strategy's target is a former one at a new address, and is to revoke what that issued. Needs admin on the path."`
}

// SavedSecret is the answer to a put.
type SavedSecret struct {
	Description
	Created       bool   `json:"created,omitempty" doc:"There was no secret at this path before."`
	SigningSecret string `json:"signing_secret,omitempty" doc:"One that Keyturn has just made. It is shown this once."`
}

// PathRequest names one secret.
type PathRequest struct {
	Path string `json:"path"`
}

// Version is one value of a secret.
type Version struct {
	Path      secret.Path         `json:"path"`
	Version   int                 `json:"version"`
	Data      json.RawMessage     `json:"data"`
	CreatedAt time.Time           `json:"created_at"`
	Stale     bool                `json:"stale" doc:"The version's grace period is over."`
	Uses      map[secret.Path]int `json:"uses,omitzero" doc:"For a template, the version of each stored secret that it uses, at any level."`
}

// Description is a secret without its value.
type Description struct {
	Path              secret.Path       `json:"path"`
	Version           int               `json:"version" doc:"0 before the first value."`
	Status            Status            `json:"status" enum:"error,rotating,paused,overdue,pending_revocation,due_soon,up_to_date,unscheduled"`
	LastRotatedAt     *time.Time        `json:"last_rotated_at"`
	NextRotationAt    *time.Time        `json:"next_rotation_at"`
	RotationPolicyID  *string           `json:"rotation_policy_id"`
	SecretPolicyID    *string           `json:"secret_policy_id"`
	Strategy          json.RawMessage   `json:"strategy" doc:"The secret's own strategy with its credentials masked, or null."`
	EffectiveStrategy string            `json:"effective_strategy" doc:"The type of its own strategy, or of the one that its policy implies. Otherwise source or template."`
	Target            string            `json:"target,omitempty" doc:"The address at which its strategy makes credentials."`
	Source            json.RawMessage   `json:"source,omitempty"`
	Derived           map[string]string `json:"derived,omitempty" doc:"The keys that are added to each version, each with its text."`
	Stores            []string          `json:"stores" nullable:"false"`
	StoresBehind      []string          `json:"stores_behind,omitempty" doc:"The stores that lack the current value."`
	Metadata          json.RawMessage   `json:"metadata"`
	LastError         *string           `json:"last_error"`
	LastRotationID    *string           `json:"last_rotation_id"`
	Revocations       []Revocation      `json:"revocations,omitempty" doc:"Old credentials that the target has yet to be told to end."`
	HeldBy            []string          `json:"held_by,omitempty" doc:"The consumers for which an old value is being kept past its grace period."`
	Blocked           bool              `json:"blocked" doc:"No rotation will start until a person acts."`
	Held              bool              `json:"held,omitempty" doc:"After a restore, its value may be out of date, and nothing is done to its target or stores."`
	CreatedAt         time.Time         `json:"created_at"`
	DeletedAt         time.Time         `json:"deleted_at,omitzero" required:"false" doc:"Only in a listing of deleted secrets."`
	Warnings          []string          `json:"warnings,omitempty"`
	Attention         []Attention       `json:"attention,omitempty" doc:"What needs a person, most urgent first."`
}

// Revocation is one that is owed.
type Revocation struct {
	Version    *int       `json:"version" doc:"Null for the candidate of a cancelled rotation."`
	RotationID string     `json:"rotation_id" doc:"Retry or cancel this rotation if the revocation fails."`
	At         *time.Time `json:"at" doc:"Null while something still uses the credential, such as until the next rotation."`
	Error      *string    `json:"error"`
}

// Credential is a key or a password that a secret has, or had, at a target.
type Credential struct {
	ID        string                 `json:"id"`
	Handle    *string                `json:"handle" doc:"The target's name for it. Masked if it would give the credential away."`
	Target    string                 `json:"target"`
	State     secret.CredentialState `json:"state" enum:"staged,live,retiring,revoked,abandoned"`
	Versions  []int                  `json:"versions" nullable:"false" doc:"The latest 100 that use it."`
	CreatedAt time.Time              `json:"created_at"`
	RevokeAt  *time.Time             `json:"revoke_at" doc:"When a retiring one is to end. Null while something still uses it."`
	RevokedAt *time.Time             `json:"revoked_at"`
	LastError *string                `json:"last_error"`
	Reason    string                 `json:"reason,omitempty" doc:"What still uses it, or how it ended if Keyturn did not revoke it."`
}

// Span is the life of one version, without its value.
type Span struct {
	Version   int        `json:"version"`
	State     string     `json:"state" enum:"current,grace,awaiting_revocation,retired"`
	CreatedAt time.Time  `json:"created_at"`
	GraceEnds *time.Time `json:"grace_ends_at" doc:"Null for the current version. While consumers hold it, the end of the wait for them."`
	// StillHeldBy is as in the event secret.revoked.
	StillHeldBy []string `json:"still_held_by,omitempty" doc:"The consumers that still held a retired version when it ended."`
}

// OpenRequest asks for every value under a prefix.
type OpenRequest struct {
	Path *string `json:"path" doc:"A prefix or one secret's path. The empty string is the whole tenant."`
}

// Opened is everything under a prefix.
type Opened struct {
	Values   map[string]OpenedValue `json:"values" doc:"By name, relative to the prefix."`
	Versions map[secret.Path]int    `json:"versions" doc:"The version of each stored secret that is in the answer, or that a template in it uses, by path. A consumer reports these."`
	Uses     map[secret.Path]int    `json:"uses,omitzero" doc:"Those of them that its templates use."`
	Public   []string               `json:"public" nullable:"false" doc:"The names whose values need no masking."`
}

// OpenedValue is one secret of an open.
type OpenedValue struct {
	Current  json.RawMessage     `json:"current,omitempty"`
	Previous json.RawMessage     `json:"previous,omitempty" doc:"Only during its grace period."`
	Response json.RawMessage     `json:"response,omitempty" doc:"A source's answer, in the place of both."`
	Uses     map[secret.Path]int `json:"uses,omitzero" doc:"For a template, the version of each stored secret that it uses, at any level."`
}

// CheckRequest asks to try a strategy.
type CheckRequest struct {
	Path     string           `json:"path"`
	Strategy Optional[Object] `json:"strategy,omitempty" doc:"{type, ...}, to try before it is saved. The secret's own by default."`
}

// CheckResult is the answer to a check.
type CheckResult struct {
	OK      bool   `json:"ok"`
	Error   string `json:"error,omitempty" doc:"What would stop a rotation, with a line for each cause."`
	Warning string `json:"warning,omitempty" doc:"What could not be tried, and risks that would not stop a rotation, a line each."`
}

// Status sums a secret up in one word.
type Status string

// The statuses. A secret has the first that applies.
const (
	StatusError             Status = "error"
	StatusRotating          Status = "rotating"
	StatusPaused            Status = "paused"
	StatusOverdue           Status = "overdue"
	StatusPendingRevocation Status = "pending_revocation"
	StatusDueSoon           Status = "due_soon"
	StatusUpToDate          Status = "up_to_date"
	StatusUnscheduled       Status = "unscheduled"
)
