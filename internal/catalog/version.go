package catalog

import (
	"context"
	"fmt"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/table"
)

// Version is one numbered value of a secret, or a candidate that was set aside.
type Version struct {
	Meta
	Ref
	// Number is the one that it has, or that it would have had.
	Number int `json:"number"`
	// SetAsideBy is the rotation that staged a candidate and gave it up.
	SetAsideBy string    `json:"abandoned_by,omitempty"`
	CreatedAt  time.Time `json:"created_at"`
	// Value is sealed, and absent once it is erased.
	Value []byte `json:"credential,omitempty"`
	// Derived names the keys of the value that were made from its others.
	Derived []string `json:"derived,omitempty"`
	// CredentialID is "" for a value that no target holds.
	CredentialID string `json:"credential_id,omitempty"`
	// Ended is the record of its credential, if that has ended and this was its last version.
	Ended *secret.Credential `json:"ended,omitempty"`

	// GraceEnds is zero until the version is replaced.
	GraceEnds time.Time `json:"grace_ends,omitzero"`
	// LatestGrace is the latest GraceEnds of this and all earlier versions. It tells
	// a walk back through them where it may stop.
	LatestGrace time.Time `json:"horizon,omitzero"`
	// AwaitsRevocation means that the end of its credential expires the version, and not its own timer.
	AwaitsRevocation bool `json:"owed,omitempty"`
	// StillUsed means that the value is meant to go on working after the version's grace.
	StillUsed bool `json:"outlives,omitempty"`
	Expired   bool `json:"retired,omitempty"`
	// Hold is the wait for its consumers, if it awaits no revocation. Once it has expired, By names those that still had it.
	Hold secret.Hold `json:"hold,omitzero"`
}

// Key implements [Record].
func (v *Version) Key() table.Key {
	key := table.Key{Group: group(v.Tenant, "versions", v.SecretID), Name: versionName(v.Number)}
	if v.SetAsideBy != "" {
		key.Name = v.SetAsideBy
	}
	return key
}

func versionName(number int) string { return fmt.Sprintf("%010d", number) }

func (v *Version) timer() (time.Time, string) { return v.WakeAt(), "" }

// WakeAt returns the time of the version's own timer, or zero if it has none.
func (v *Version) WakeAt() time.Time {
	switch {
	case v.AwaitsRevocation || v.Expired:
		return time.Time{}
	case v.Hold.InForce():
		return v.Hold.LookAt
	default:
		return v.GraceEnds
	}
}

// Version returns one version of a secret.
func (c *Catalog) Version(ctx context.Context, s *Secret, number int) (*Version, error) {
	v, err := get[Version](ctx, c, (&Version{Meta: s.Meta, Ref: s.Ref(), Number: number}).Key(), "version")
	if fault.Is(err, fault.NotFound) && number > 0 && number < s.Version { // the sweep has removed its record
		return &Version{Meta: Meta{Tenant: s.Tenant}, Ref: s.Ref(), Number: number, GraceEnds: s.CreatedAt, Expired: true}, nil
	} else if fault.Is(err, fault.NotFound) {
		err = fault.NotFound.Errorf("the secret %q has no version %d", s.Path, number)
	}
	return v, err
}

// SetAside returns the candidate that a rotation gave up.
func (c *Catalog) SetAside(ctx context.Context, s *Secret, rotationID string) (*Version, error) {
	return get[Version](ctx, c, (&Version{Meta: s.Meta, Ref: s.Ref(), SetAsideBy: rotationID}).Key(), "candidate kept for the rotation")
}

// Versions lists a secret's versions from the given number back to the first.
func (c *Catalog) Versions(ctx context.Context, s *Secret, from int, l Listing[Version]) (Page[Version], error) {
	return list(ctx, c, table.Query{Group: group(s.Tenant, "versions", s.ID), After: versionName(from + 1), Reverse: true}, l)
}

// Candidates lists the candidates that a secret has set aside, newest first.
func (c *Catalog) Candidates(ctx context.Context, s *Secret, l Listing[Version]) (Page[Version], error) {
	return list(ctx, c, table.Query{Group: group(s.Tenant, "versions", s.ID), Prefix: "rot_", Reverse: true}, l)
}

// VersionsAndCandidates lists all that may hold a value of the secret.
func (c *Catalog) VersionsAndCandidates(ctx context.Context, s *Secret, l Listing[Version]) (Page[Version], error) {
	return list(ctx, c, table.Query{Group: group(s.Tenant, "versions", s.ID)}, l)
}
