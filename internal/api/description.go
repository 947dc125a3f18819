package api

import (
	"encoding/json"
	"slices"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
)

// Description is a secret without its value.
type Description struct {
	Path              secret.Path     `json:"path"`
	Version           int             `json:"version" doc:"0 before the first value."`
	Status            rotation.Status `json:"status" enum:"error,rotating,paused,overdue,pending_revocation,due_soon,up_to_date,unscheduled"`
	LastRotatedAt     *time.Time      `json:"last_rotated_at"`
	NextRotationAt    *time.Time      `json:"next_rotation_at"`
	RotationPolicyID  *string         `json:"rotation_policy_id"`
	SecretPolicyID    *string         `json:"secret_policy_id"`
	Strategy          json.RawMessage `json:"strategy" doc:"The secret's own strategy with its credentials masked, or null."`
	EffectiveStrategy string          `json:"effective_strategy" doc:"The type of its own strategy, or of the one that its policy implies."`
	Source            json.RawMessage `json:"source,omitempty"`
	Stores            []string        `json:"stores" nullable:"false"`
	StoresBehind      []string        `json:"stores_behind,omitempty" doc:"The stores that lack the current value."`
	Metadata          json.RawMessage `json:"metadata"`
	LastError         *string         `json:"last_error"`
	LastRotationID    *string         `json:"last_rotation_id"`
	Revocations       []Revocation    `json:"revocations,omitempty" doc:"Old credentials that the target has yet to be told to end."`
	CreatedAt         time.Time       `json:"created_at"`
	Warnings          []string        `json:"warnings,omitempty"`
}

// Revocation is one that is owed.
type Revocation struct {
	Version    *int       `json:"version" doc:"Null for the candidate of a cancelled rotation."`
	RotationID string     `json:"rotation_id" doc:"Retry or cancel this rotation if the revocation fails."`
	At         *time.Time `json:"at" doc:"Null if it waits for the next rotation."`
	Error      *string    `json:"error"`
}

func describe(d rotation.Description) Description {
	s := d.Secret
	view := Description{
		Path: s.Path, Version: s.Version, Status: d.Status,
		LastRotatedAt: timeOrNull(s.RotatedAt), NextRotationAt: timeOrNull(d.NextAt),
		RotationPolicyID: settings.OrNull(d.Policy.ID), SecretPolicyID: settings.OrNull(s.RecipeID),
		EffectiveStrategy: d.Strategy.Type, Stores: append([]string{}, s.Stores...), Metadata: s.Metadata,
		LastError: settings.OrNull(d.LastError), LastRotationID: settings.OrNull(s.Latest), CreatedAt: s.CreatedAt,
		Revocations: mapped(s.Revocations, viewRevocation), Warnings: pauseWarnings(d),
	}
	if s.Strategy != nil {
		view.Strategy = shown(s.Strategy.Settings).With("type", s.Strategy.Type).JSON()
	}
	if s.Source != nil {
		view.Source, view.EffectiveStrategy = s.Source.Shown, "source"
	}
	if s.CatchUp != nil {
		view.StoresBehind = slices.Clone(s.CatchUp.Stores)
	}
	if d.Strategy.Overlap == strategy.InPlace {
		view.Warnings = append(view.Warnings, "with one user there is no overlap and no grace period: "+
			"the old password stops working at each rotation; name two users to avoid that")
	}
	if s.RotatedAt.After(d.At.Add(time.Minute)) {
		view.Warnings = append(view.Warnings, "last_rotated_at is in the future, which puts off the next rotation")
	}
	return view
}

func viewRevocation(owed *catalog.Revocation) Revocation {
	view := Revocation{Version: settings.OrNull(owed.Version), RotationID: owed.RotationID, Error: settings.OrNull(owed.Error)}
	if !owed.Held {
		view.At = &owed.At
	}
	return view
}

// shown returns stored settings as they are read back.
func shown(stored catalog.Settings) settings.Object {
	var o settings.Object
	_ = json.Unmarshal(stored.Shown, &o) // it was an object when it was stored
	return o
}
