package catalog

import (
	"context"
	"fmt"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/table"
)

// Version is one numbered value of a secret, or an abandoned candidate.
type Version struct {
	Meta
	Ref
	// Number is the one that it has, or that it would have had.
	Number int `json:"number"`
	// AbandonedBy is the rotation that staged a candidate and gave it up.
	AbandonedBy string    `json:"abandoned_by,omitempty"`
	CreatedAt   time.Time `json:"created_at"`
	// Credential is sealed, and absent once it is erased.
	Credential []byte `json:"credential,omitempty"`

	// GraceEnds is zero until the version is replaced.
	GraceEnds time.Time `json:"grace_ends,omitzero"`
	// Horizon is the latest GraceEnds of this and all earlier versions. It tells
	// a walk back through them where it may stop.
	Horizon time.Time `json:"horizon,omitzero"`
	// Owed means that a revocation will retire the version, and not its own timer.
	Owed bool `json:"owed,omitempty"`
	// Outlives means that the credential goes on working after the version's grace.
	Outlives bool `json:"outlives,omitempty"`
	Retired  bool `json:"retired,omitempty"`
}

// Key implements [Record].
func (v *Version) Key() table.Key {
	key := table.Key{Group: group(v.Tenant, "versions", v.SecretID), Name: versionName(v.Number)}
	if v.AbandonedBy != "" {
		key.Name = v.AbandonedBy
	}
	return key
}

func versionName(number int) string { return fmt.Sprintf("%010d", number) }

func (v *Version) timer() (time.Time, string) {
	if v.Owed || v.Retired {
		return time.Time{}, ""
	}
	return v.GraceEnds, ""
}

// Version returns one version of a secret.
func (c *Catalog) Version(ctx context.Context, s *Secret, number int) (*Version, error) {
	v, err := get[Version](ctx, c, (&Version{Meta: s.Meta, Ref: s.Ref(), Number: number}).Key(), "version")
	if fault.Is(err, fault.NotFound) {
		err = fault.NotFound.Errorf("the secret %q has no version %d", s.Path, number)
	}
	return v, err
}

// Abandoned returns the candidate that a rotation gave up.
func (c *Catalog) Abandoned(ctx context.Context, s *Secret, rotationID string) (*Version, error) {
	return get[Version](ctx, c, (&Version{Meta: s.Meta, Ref: s.Ref(), AbandonedBy: rotationID}).Key(), "candidate kept for the rotation")
}

// Versions lists a secret's versions from the given number back to the first.
func (c *Catalog) Versions(ctx context.Context, s *Secret, from int, l Listing[Version]) (Page[Version], error) {
	return list(ctx, c, table.Query{Group: group(s.Tenant, "versions", s.ID), After: versionName(from + 1), Reverse: true}, l)
}

// Remains lists all that holds a value of the secret, abandoned candidates too.
func (c *Catalog) Remains(ctx context.Context, s *Secret, l Listing[Version]) (Page[Version], error) {
	return list(ctx, c, table.Query{Group: group(s.Tenant, "versions", s.ID)}, l)
}
