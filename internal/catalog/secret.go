package catalog

import (
	"bytes"
	"context"
	"encoding/json"
	"iter"
	"slices"
	"strings"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/secret/template"
	"keyturn/internal/strategy"
	"keyturn/internal/table"
)

// Secret is a path's settings and all of its unfinished work. Its revision
// guards its versions and rotations, and its one timer is the earliest of its tasks.
type Secret struct {
	Meta
	Path secret.Path `json:"path"`
	// ID tells this secret from an earlier or later one at the same path.
	ID        string    `json:"id"`
	CreatedAt time.Time `json:"created_at"`

	Strategy       *Strategy       `json:"strategy,omitempty"`
	Source         *Settings       `json:"source,omitempty"`
	Stores         []string        `json:"stores,omitempty"`
	Metadata       json.RawMessage `json:"metadata,omitempty"`
	PolicyID       string          `json:"policy_id,omitempty"`
	SecretPolicyID string          `json:"recipe_id,omitempty"`
	// Derived has the keys that are added to each version. DerivedChanged means that the current one is from before a change of them.
	Derived        template.Derived `json:"derived,omitempty"`
	DerivedChanged bool             `json:"derived_changed,omitempty"`
	// A secret with a Template has no stored version. TemplateVersion is the last
	// version that it gave out, and outlasts it, so that a later template repeats none.
	Template        *Template `json:"template,omitempty"`
	TemplateVersion int       `json:"template_version,omitempty"`
	// Via names the stores' connections, as they were when the stores were set.
	Via []string `json:"via,omitempty"`
	// MinInterval is the most that any of the stores asks between rotations.
	MinInterval secret.Duration `json:"min_interval,omitempty"`

	// Version is the current version, or 0 before the first.
	Version   int       `json:"version,omitempty"`
	RotatedAt time.Time `json:"rotated_at,omitzero"`
	// Credentials are those that have not ended, oldest first. One that ends moves to its last version.
	Credentials []*secret.Credential `json:"credentials,omitempty"`
	// Unrevoked are the latest abandoned credentials, until a person acknowledges them.
	Unrevoked []Unrevoked `json:"unrevoked,omitempty"`
	// DigestKey is the sealed key of the credentials' digests.
	DigestKey []byte `json:"digest_key,omitempty"`
	// Former holds the strategies that are still needed to revoke what they issued.
	Former []*Strategy `json:"former,omitempty"`
	// NewStores are those of Stores that have yet to be given a value.
	NewStores []string `json:"new_stores,omitempty"`
	// Matched has the keys, such as host, in which the value agreed with the strategy
	// before an edit, each with its text. The next rotation updates those.
	Matched map[string]string `json:"matched,omitempty"`
	// GraceUntil is when the last grace of any older credential ends.
	GraceUntil time.Time `json:"grace_until,omitzero"`
	// NoWaitThrough is the last version for whose consumers nothing waits, as a rotation has set its own grace.
	NoWaitThrough int `json:"no_wait_through,omitempty"`
	// HeldVersions names the consumers of each version that is held by its own timer, and not by a credential.
	HeldVersions map[int][]string `json:"held_versions,omitempty"`

	// Latest is the id of the rotation that began last, whatever became of it.
	Latest string `json:"latest,omitempty"`
	// SkippedAt restarts the clock without a rotation, after a cancel.
	SkippedAt time.Time `json:"skipped_at,omitzero"`
	// AttachedAt keeps cron times from before the policy applied from counting
	// as missed. It is zero if the user has said when the last rotation was.
	AttachedAt time.Time `json:"attached_at,omitzero"`
	// DueAt makes a manual secret due ahead of its schedule.
	DueAt time.Time `json:"due_at,omitzero"`
	// Noticed is the last warning or reminder that was given.
	Noticed Notice `json:"noticed,omitzero"`

	// Jobs are the last few policy-wide rotations that have reached the secret.
	Jobs []string `json:"jobs,omitempty"`

	Pending *Pending `json:"pending,omitempty"`
	// LastSetAside is the rotation that last gave a candidate up, since the current version was made.
	LastSetAside string       `json:"last_set_aside,omitempty"`
	CatchUp      *CatchUp     `json:"catch_up,omitempty"`
	GraceLimits  []GraceLimit `json:"cuts,omitempty"`
	Recheck      *Recheck     `json:"recheck,omitempty"`
	Restored     *Restored    `json:"restored,omitempty"`
	Lease        Lease        `json:"lease,omitzero"`
	// Renewals has, for each store whose version will expire, when to write it again.
	Renewals map[string]time.Time `json:"renewals,omitempty"`
	// Written are the versions in stores that are to be destroyed after their use, oldest first.
	Written []Written `json:"written,omitempty"`
	// LastError is why the latest rotation was closed without a new version.
	LastError string `json:"last_error,omitempty"`

	DeletedAt time.Time `json:"deleted_at,omitzero"`
	// Purged secrets have given up their path, and last until their work is done.
	Purged bool `json:"buried,omitempty"`
	// NeedsDigests means that the credentials come from format 1, and the engine has yet to read their values.
	NeedsDigests bool `json:"needs_digests,omitempty"`

	// The engine works out the rest from the above at each save.
	PolicyEdition int       `json:"policy_edition,omitempty"`
	NextAt        time.Time `json:"next_at,omitzero"`
	WakeAt        time.Time `json:"wake_at,omitzero"`
	Lane          string    `json:"lane,omitempty"`
	Claims        []Claim   `json:"claims,omitempty"`
	// Blocked means that its schedule waits for a person, and StoreBehind that a store could not be given its value.
	Blocked     bool `json:"blocked,omitempty"`
	StoreBehind bool `json:"store_behind,omitempty"`
	// HeldForConsumers means that an old value is being kept past its grace.
	HeldForConsumers bool `json:"held_for_consumers,omitempty"`

	was *Secret
}

// Unrevoked is a reminder of a credential that may still work.
type Unrevoked struct {
	CredentialID string `json:"credential_id"`
	// Version is 0 for the candidate of a cancelled rotation.
	Version int    `json:"version,omitempty"`
	Reason  string `json:"reason"`
}

// Written is a version that Keyturn has made in a store.
type Written struct {
	URI     string `json:"uri"`
	Version string `json:"version"`
	// Mark tells it from a later one with the same number.
	Mark string `json:"mark"`
	// Holds is the secret's last version whose value it has.
	Holds int `json:"holds"`
	secret.Retries
}

// Settings is configuration that may have credentials inside it.
type Settings struct {
	// Shown has a mask in the place of each credential.
	Shown json.RawMessage `json:"shown"`
	// Sealed is the whole, and is absent if there was nothing to mask.
	Sealed []byte `json:"sealed,omitempty"`
}

// Strategy is a secret's own strategy.
type Strategy struct {
	Type string `json:"type"`
	Settings
	strategy.Traits
	// SavedBy is the actor who gave the credentials in its settings.
	SavedBy string `json:"saved_by,omitempty"`
}

// Identity differs between two strategies unless either can revoke what the other made.
func (s *Strategy) Identity() string {
	if s == nil {
		return ""
	}
	return strings.Join(append([]string{s.Type, s.Target}, s.Accounts...), " ")
}

// Credential returns the credential with this id, or nil.
func (s *Secret) Credential(id string) *secret.Credential {
	return s.find(func(c *secret.Credential) bool { return c.ID == id })
}

// Live returns the current version's credential, or nil if it has none.
func (s *Secret) Live() *secret.Credential {
	return s.find(func(c *secret.Credential) bool { return c.State == secret.Live })
}

func (s *Secret) find(wanted func(*secret.Credential) bool) *secret.Credential {
	if i := slices.IndexFunc(s.Credentials, wanted); i >= 0 {
		return s.Credentials[i]
	}
	return nil
}

// In returns the credentials that are in one of these states, oldest first.
func (s *Secret) In(states ...secret.CredentialState) []*secret.Credential {
	return slices.DeleteFunc(slices.Clone(s.Credentials), func(c *secret.Credential) bool { return !slices.Contains(states, c.State) })
}

// IssuerOf returns the strategy that issued a credential, or nil if the secret no longer has it.
func (s *Secret) IssuerOf(c *secret.Credential) *Strategy {
	for _, st := range append([]*Strategy{s.Strategy}, s.Former...) {
		if c.Issuer != "" && c.Issuer == st.Identity() {
			return st
		}
	}
	return nil
}

// Key is by path until the secret is purged, and by id afterwards.
func (s *Secret) Key() table.Key {
	if s.Purged {
		return purgedKey(s.Tenant, s.ID)
	}
	return secretKey(s.Tenant, s.Path)
}

func (s *Secret) timer() (time.Time, string) { return s.WakeAt, s.Lane }

// Deleted reports whether the user has deleted the secret.
func (s *Secret) Deleted() bool { return !s.DeletedAt.IsZero() }

// Ref returns what finds this secret again, and never another at its path.
func (s *Secret) Ref() Ref { return Ref{s.Path, s.ID} }

// Ref names one secret of a tenant.
type Ref struct {
	Path     secret.Path `json:"path"`
	SecretID string      `json:"secret_id"`
}

func secretKey(tenant string, path secret.Path) table.Key {
	return table.Key{Group: wide(tenant, "secrets"), Name: string(path)}
}

func purgedKey(tenant, id string) table.Key {
	return table.Key{Group: wide(tenant, "graves"), Name: id}
}

// Secret returns the secret at a path, also if it is deleted and recoverable.
func (c *Catalog) Secret(ctx context.Context, tenant string, path secret.Path) (*Secret, error) {
	return get[Secret](ctx, c, secretKey(tenant, path), "secret")
}

// SecretByRef finds a secret even after it has been purged from its path.
func (c *Catalog) SecretByRef(ctx context.Context, tenant string, ref Ref) (*Secret, error) {
	s, err := Optional(c.Secret(ctx, tenant, ref.Path))
	if err != nil || s != nil && s.ID == ref.SecretID {
		return s, err
	}
	if s, err = Optional(get[Secret](ctx, c, purgedKey(tenant, ref.SecretID), "secret")); s == nil && err == nil {
		err = fault.NotFound.Errorf("the secret %q has been deleted", ref.Path)
	}
	return s, err
}

// Secrets lists, by path, the secrets at and under a prefix that are not deleted.
func (c *Catalog) Secrets(ctx context.Context, tenant string, prefix secret.Path, l Listing[Secret]) (Page[Secret], error) {
	return c.secrets(ctx, tenant, prefix, false, l)
}

// DeletedSecrets is [Catalog.Secrets] for those that are deleted, and still have their path.
func (c *Catalog) DeletedSecrets(ctx context.Context, tenant string, prefix secret.Path, l Listing[Secret]) (Page[Secret], error) {
	return c.secrets(ctx, tenant, prefix, true, l)
}

func (c *Catalog) secrets(ctx context.Context, tenant string, prefix secret.Path, deleted bool, l Listing[Secret]) (Page[Secret], error) {
	l = l.Only(func(s *Secret) bool { return s.Deleted() == deleted && s.Path.Under(prefix) })
	return list(ctx, c, table.Query{Group: wide(tenant, "secrets"), Prefix: string(prefix)}, l)
}

// AllSecrets walks all of a tenant's secrets that have a path, the deleted ones too.
func (c *Catalog) AllSecrets(ctx context.Context, tenant string) iter.Seq2[*Secret, error] {
	return func(yield func(*Secret, error) bool) {
		for item, err := range c.items(ctx, table.Query{Group: wide(tenant, "secrets"), Limit: 500}) {
			s := new(Secret)
			if err == nil {
				err = decode(item, s)
			}
			if !yield(s, err) {
				return
			}
		}
	}
}

// SecretsMentioning returns those of a tenant's first 50,000 secrets whose records hold a digest.
func (c *Catalog) SecretsMentioning(ctx context.Context, tenant, digest string) (found []*Secret, err error) {
	examined := 0
	for item, err := range c.items(ctx, table.Query{Group: wide(tenant, "secrets"), Limit: 500}) {
		if err == nil && bytes.Contains(item.Data, []byte(digest)) {
			found = append(found, new(Secret))
			err = decode(item, found[len(found)-1])
		}
		if examined++; err != nil || examined == 50_000 {
			return found, err
		}
	}
	return found, nil
}
