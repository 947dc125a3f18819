package wire

import (
	"time"

	"keyturn/internal/secret"
)

// RotateRequest asks for a rotation now.
type RotateRequest struct {
	Path        string           `json:"path"`
	Value       secret.Value     `json:"value,omitempty" doc:"A credential that already works. Needs write on the path."`
	Handle      string           `json:"handle,omitempty" doc:"The target's name for the value."`
	GracePeriod *secret.Duration `json:"grace_period,omitempty" doc:"For this rotation only. It also cuts short any older version's grace."`
	Force       bool             `json:"force,omitempty" doc:"At a target with two slots, destroy the previous credential during its grace."`
}

// Rotation is one try at a new version, with its retries.
type Rotation struct {
	ID         string      `json:"id"`
	Path       secret.Path `json:"path"`
	Status     string      `json:"status" enum:"pending,success,failed"`
	Trigger    string      `json:"trigger"`
	Actor      string      `json:"actor"`
	ActorName  string      `json:"actor_name" doc:"The name that the actor's token had, or else the same as actor."`
	Strategy   string      `json:"strategy"`
	Attempts   int         `json:"attempts" doc:"Those that have ended."`
	OldVersion int         `json:"old_version"`
	NewVersion *int        `json:"new_version"`
	Error      *string     `json:"error"`
	StartedAt  time.Time   `json:"started_at"`
	FinishedAt *time.Time  `json:"finished_at"`
}

// RotatePolicyRequest asks to rotate a policy's secrets.
type RotatePolicyRequest struct {
	SecretPaths []string         `json:"secret_paths,omitempty" doc:"Up to 500 of the policy's secrets. All of them by default."`
	GracePeriod *secret.Duration `json:"grace_period,omitempty"`
	Force       bool             `json:"force,omitempty"`
}

// Job is work on all of a policy's secrets. It only starts rotations: the policy's
// history tells how they end.
type Job struct {
	ID         string     `json:"id"`
	PolicyID   string     `json:"rotation_policy_id"`
	Kind       string     `json:"kind" enum:"rotate,reschedule" doc:"reschedule moves the timers after an edit."`
	Status     string     `json:"status" enum:"pending,success"`
	Started    int        `json:"started" doc:"The secrets that began to rotate or, if manual, became due."`
	Skipped    int        `json:"skipped"`
	Skips      []Skip     `json:"skips" nullable:"false" doc:"The reasons for the first 100 that were skipped."`
	CreatedAt  time.Time  `json:"created_at"`
	FinishedAt *time.Time `json:"finished_at"`
}

// Skip says why a job left a secret alone.
type Skip struct {
	Path   secret.Path `json:"path"`
	Reason string      `json:"reason"`
}
