package secrets

import (
	"encoding/json"
	"slices"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/ops/request"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
	"keyturn/internal/wire"
)

// View returns the description as callers get it.
func (d Description) View() wire.Description {
	s := d.Secret
	view := wire.Description{
		Path: s.Path, Version: d.Version, Status: d.Status, Derived: s.Derived,
		LastRotatedAt: request.TimeOrNull(s.RotatedAt), NextRotationAt: request.TimeOrNull(d.NextAt),
		RotationPolicyID: settings.OrNull(d.Policy.ID), SecretPolicyID: settings.OrNull(s.SecretPolicyID),
		EffectiveStrategy: d.Strategy().Type, Stores: append([]string{}, s.Stores...), Metadata: s.Metadata,
		LastError: settings.OrNull(d.LastError), LastRotationID: settings.OrNull(s.Latest), CreatedAt: s.CreatedAt,
		Held: s.Restored != nil && s.Restored.Error != "", Blocked: d.Blocked(), HeldBy: d.HeldBy(), Warnings: pauseWarnings(d),
		Target: d.Strategy().Target, DeletedAt: s.DeletedAt, Attention: d.Attention(),
	}
	for _, c := range s.In(secret.Retiring) {
		owed := wire.Revocation{Version: settings.OrNull(c.LastVersion()), RotationID: c.Revocation.RotationID, Error: settings.OrNull(c.Revocation.Error)}
		if at, usedBy := d.RevokeAt(c); usedBy == "" {
			owed.At = &at
		}
		view.Revocations = append(view.Revocations, owed)
	}
	if live := s.Live(); live != nil && live.Unconfirmed && live.Target != "" {
		view.Warnings = append(view.Warnings, "the current credential will not be revoked, as its handle could be another team's; "+
			"an admin of the whole tenant, or whoever saved the strategy, must give the handle again")
	}
	if live := s.Live(); live != nil && live.Handle == nil && live.Target != "" && len(view.Revocations) > 0 {
		view.Warnings = append(view.Warnings, "the current value has no handle, and is taken for a new key: the older one is to be revoked, "+
			"and this one never will be; if it is the older key in another form, give it that key's handle")
	}
	if s.Strategy != nil {
		view.Strategy = Shown(s.Strategy.Settings).With("type", s.Strategy.Type).JSON()
	}
	if s.Source != nil {
		view.Source, view.EffectiveStrategy = d.Source, "source"
	}
	if s.Template != nil {
		view.EffectiveStrategy = "template"
	}
	if s.DerivedChanged && s.Version > 0 && s.Pending != nil {
		view.Warnings = append(view.Warnings, "the change of derived reaches readers when the rotation "+s.Latest+" is done")
	} else if s.DerivedChanged && s.Version > 0 {
		view.Warnings = append(view.Warnings, "the current version is from before derived was changed; set derived again, or rotate")
	}
	if s.CatchUp != nil {
		view.StoresBehind = slices.Clone(s.CatchUp.Stores)
	}
	if d.Strategy().Overlap == strategy.InPlace {
		view.Warnings = append(view.Warnings, "with one user there is no overlap and no grace period: "+
			"the old password stops working at each rotation; name two users to avoid that")
	}
	view.Warnings = append(view.Warnings, d.Strategy().Warnings...)
	if s.RotatedAt.After(d.At.Add(time.Minute)) {
		view.Warnings = append(view.Warnings, "last_rotated_at is in the future, which puts off the next rotation")
	}
	return view
}

// Shown returns stored settings as they are read back.
func Shown(stored catalog.Settings) settings.Object {
	var o settings.Object
	_ = json.Unmarshal(stored.Shown, &o) // it was an object when it was stored
	return o
}

func pauseWarnings(d Description) []string {
	if d.Pause == nil {
		return nil
	}
	warnings := []string{d.Pause.Refusal().Error()}
	if doubt := d.Secret.Suspicion(d.At); doubt != "" {
		warnings = append(warnings, "this secret may be behind its target or stores: "+doubt)
	}
	return warnings
}
