package secrets

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/ops/request"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/wire"
)

// schedulerSlack is how late a rotation that needs no person may be before one is told.
const schedulerSlack = 15 * time.Minute

// Attention lists what needs a person, most urgent first.
func (d Description) Attention() (all []wire.Attention) {
	s := d.Secret
	add := func(kind, message, rotationID string) {
		all = append(all, wire.Attention{Kind: kind, Message: message, RotationID: rotationID})
	}
	switch p := s.Pending; {
	case s.Restored != nil && s.Restored.Error != "":
		add(wire.HeldAfterRestore, s.Restored.Error, "")
	case p != nil && p.GaveUp && p.CancelledBy == nil:
		add(wire.Blocked, p.Error, p.Rotation.ID)
	case p != nil && p.Error != "":
		add(wire.Failed, p.Error, p.Rotation.ID)
	case s.LastError != "" && !strings.HasPrefix(s.LastError, rotation.Cancelled):
		add(wire.Failed, s.LastError, "")
	}
	for _, c := range s.In(secret.Retiring) {
		if c.Revocation.Error != "" {
			add(wire.RevocationFailed, c.Revocation.Error, c.Revocation.RotationID)
		}
	}
	if behind := s.CatchUp; behind != nil && behind.Error != "" {
		add(wire.StoreBehind, behind.Error, s.Latest)
	}
	if len(all) == 0 && d.LastError != "" && !strings.HasPrefix(d.LastError, rotation.Cancelled) {
		add(wire.Failed, d.LastError, "")
	}
	if by := d.HeldBy(); len(by) > 0 {
		add(wire.HeldForConsumers, "the old value is past its grace period, and is still held by "+strings.Join(by, ", "), "")
	}
	if cause := d.whyOverdue(); cause != "" {
		add(wire.Overdue, cause, "")
	}
	for _, u := range s.Unrevoked {
		all = append(all, neverRevoked(u))
	}
	return all
}

func (d Description) whyOverdue() string {
	switch due := d.NextAt.UTC().Format(time.RFC3339); {
	case d.Status != wire.StatusOverdue:
		return ""
	case d.Strategy().Manual && d.Secret.Version == 0:
		return "it has no value yet, and waits for a person to give one"
	case d.Strategy().Manual:
		return "it fell due at " + due + ", and waits for a person to give a new value"
	case d.At.Sub(d.NextAt) > schedulerSlack:
		return "it fell due at " + due + ", and its rotation has not begun"
	default:
		return ""
	}
}

func neverRevoked(u catalog.Unrevoked) wire.Attention {
	what := fmt.Sprint("version ", u.Version)
	if u.Version == 0 {
		what = "an unfinished rotation"
	}
	message := fmt.Sprintf("the credential of %s was never revoked, and may still work: %s", what, u.Reason)
	return wire.Attention{Kind: wire.NeverRevoked, Message: message, CredentialID: u.CredentialID}
}

// Acknowledge takes a credential that was never revoked off the list of what needs a person. It calls no target.
func (svc *Service) Acknowledge(ctx context.Context, c *request.Call, body wire.AcknowledgeRequest) (wire.Description, error) {
	path, err := c.AllowPath(ctx, "path", body.Path)
	if err != nil {
		return wire.Description{}, err
	}
	_, err = svc.engine.Edit(ctx, svc.At(c.By.Tenant, path), func(d *rotation.Draft) error {
		before := len(d.Secret.Unrevoked)
		d.Secret.Unrevoked = slices.DeleteFunc(d.Secret.Unrevoked, func(u catalog.Unrevoked) bool {
			meant := u.CredentialID == cmp.Or(body.CredentialID, u.CredentialID)
			if meant {
				d.Record(catalog.CredentialAcknowledged, c.By, catalog.Detail{CredentialID: u.CredentialID, Version: u.Version})
			}
			return meant
		})
		if len(d.Secret.Unrevoked) == before {
			return fault.Conflict.Errorf("%q has no such credential that waits to be acknowledged", path)
		}
		return nil
	})
	if err != nil {
		return wire.Description{}, err
	}
	return request.Viewed(Description.View)(svc.Describe(ctx, c.By.Tenant, path))
}
