package catalog

import (
	"context"
	"encoding/json"
	"strings"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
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

	Strategy *Strategy       `json:"strategy,omitempty"`
	Source   *Settings       `json:"source,omitempty"`
	Stores   []string        `json:"stores,omitempty"`
	Metadata json.RawMessage `json:"metadata,omitempty"`
	PolicyID string          `json:"policy_id,omitempty"`
	RecipeID string          `json:"recipe_id,omitempty"`
	// Via names the stores' connections, as they were when the stores were set.
	Via []string `json:"via,omitempty"`
	// MinInterval is the most that any of the stores asks between rotations.
	MinInterval secret.Duration `json:"min_interval,omitempty"`

	// Version is the current version, or 0 before the first.
	Version   int       `json:"version,omitempty"`
	RotatedAt time.Time `json:"rotated_at,omitzero"`
	// MadeAt is the former target that made the current version, if the secret
	// has been pointed elsewhere since.
	MadeAt string `json:"made_at,omitempty"`
	// Former holds the strategies that are still needed to revoke what they made.
	Former []*Strategy `json:"former,omitempty"`
	// GraceUntil is when the last grace of any older credential ends.
	GraceUntil time.Time `json:"grace_until,omitzero"`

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

	Pending *Pending `json:"pending,omitempty"`
	// Abandoned lists the rotations, newest first, whose candidates have been set
	// aside since the last one that succeeded.
	Abandoned   []string      `json:"abandoned,omitempty"`
	Revocations []*Revocation `json:"revocations,omitempty"`
	CatchUp     *CatchUp      `json:"catch_up,omitempty"`
	Cuts        []Cut         `json:"cuts,omitempty"`
	Lease       Lease         `json:"lease,omitzero"`
	// LastError is why the latest rotation was closed without a new version.
	LastError string `json:"last_error,omitempty"`

	DeletedAt time.Time `json:"deleted_at,omitzero"`
	// Buried secrets have given up their path, and last until their work is done.
	Buried bool `json:"buried,omitempty"`

	// The engine works out the rest from the above at each save.
	PolicyEdition int       `json:"policy_edition,omitempty"`
	NextAt        time.Time `json:"next_at,omitzero"`
	WakeAt        time.Time `json:"wake_at,omitzero"`
	Lane          string    `json:"lane,omitempty"`
	Claims        []Claim   `json:"claims,omitempty"`

	was *Secret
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
}

// Identity differs between two strategies unless either can revoke what the other made.
func (s *Strategy) Identity() string {
	if s == nil {
		return ""
	}
	return strings.Join(append([]string{s.Type, s.Target}, s.Accounts...), " ")
}

// Pending is a rotation that is under way, or that waits for a person.
type Pending struct {
	Rotation Rotation `json:"rotation"`
	// CallID is the request id that targets and stores are sent.
	CallID string           `json:"call_id"`
	Grace  *secret.Duration `json:"grace,omitempty"`
	Force  bool             `json:"force,omitempty"`
	// DueAt is the time that the schedule called for it, if it did.
	DueAt time.Time `json:"due_at,omitzero"`
	// URI is the store by which the caller named the secret, if they did.
	URI string `json:"uri,omitempty"`
	// RotatedAt is when a supplied value was really made, if the user has said.
	RotatedAt time.Time `json:"rotated_at,omitzero"`

	// Candidate is sealed, and absent until it is staged.
	Candidate []byte `json:"candidate,omitempty"`
	Origin    Origin `json:"origin,omitempty"`
	// Sent means that the target may hold the candidate, and Applied that it does.
	Sent    bool `json:"sent,omitempty"`
	Applied bool `json:"applied,omitempty"`
	// Published means that a store may hold the candidate.
	Published bool `json:"published,omitempty"`

	// CancelledBy asks whoever next holds the lease to give the rotation up.
	CancelledBy *Actor `json:"cancelled_by,omitempty"`
	Retries
}

// Origin says who made a candidate's value.
type Origin string

// The origins of a value.
const (
	MadeHere Origin = "keyturn"
	FarSide  Origin = "target"
	Supplied Origin = "caller"
)

// Retries is the state of a task that may fail.
type Retries struct {
	Failures int       `json:"failures,omitempty"`
	RetryAt  time.Time `json:"retry_at,omitzero"`
	Error    string    `json:"error,omitempty"`
	// GaveUp means that the task waits for a person.
	GaveUp bool `json:"gave_up,omitempty"`
}

// Revocation is owed to a target, for a credential that has been replaced.
type Revocation struct {
	// RotationID is the rotation that replaced or abandoned the credential.
	RotationID string `json:"rotation_id"`
	CallID     string `json:"call_id"`
	// Version is 0 for an abandoned candidate.
	Version int `json:"version,omitempty"`
	// Handle is sealed.
	Handle []byte    `json:"handle"`
	At     time.Time `json:"at"`
	// MadeAt is as in [Secret].
	MadeAt string `json:"made_at,omitempty"`
	// Held puts it off until the next rotation.
	Held bool `json:"held,omitempty"`
	// Staged means that it would end the pending rotation's candidate. It is
	// cancelled if that becomes current, and waits until then.
	Staged bool `json:"staged,omitempty"`
	// InStore means that a cancelled rotation left the credential in a store. Its
	// grace starts when that store has been put right.
	InStore bool `json:"in_store,omitempty"`
	// Sent means that the target may already have carried it out.
	Sent bool `json:"sent,omitempty"`
	Retries
}

// CatchUp lists the stores that lack the current value.
type CatchUp struct {
	Stores []string `json:"stores"`
	CallID string   `json:"call_id"`
	Retries
}

// Cut ends the grace of all versions up to Through no later than At. It counts
// at once, and stays on the secret until it has been copied to each of them.
type Cut struct {
	Through int       `json:"through"`
	At      time.Time `json:"at"`
}

// Notice is a word to people, given at one time about a rotation due at another.
type Notice struct {
	At  time.Time `json:"at"`
	Due time.Time `json:"due"`
}

// Lease is one run's sole right to call the secret's target and stores.
type Lease struct {
	Process string    `json:"process"`
	Run     string    `json:"run"`
	Until   time.Time `json:"until"`
}

// Key is by path until the secret is buried, and by id afterwards.
func (s *Secret) Key() table.Key {
	if s.Buried {
		return graveKey(s.Tenant, s.ID)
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

func graveKey(tenant, id string) table.Key { return table.Key{Group: wide(tenant, "graves"), Name: id} }

// Secret returns the secret at a path, also if it is deleted and recoverable.
func (c *Catalog) Secret(ctx context.Context, tenant string, path secret.Path) (*Secret, error) {
	return get[Secret](ctx, c, secretKey(tenant, path), "secret")
}

// SecretByRef follows a secret into its grave, if need be.
func (c *Catalog) SecretByRef(ctx context.Context, tenant string, ref Ref) (*Secret, error) {
	s, err := Optional(c.Secret(ctx, tenant, ref.Path))
	if err != nil || s != nil && s.ID == ref.SecretID {
		return s, err
	}
	if s, err = Optional(get[Secret](ctx, c, graveKey(tenant, ref.SecretID), "secret")); s == nil && err == nil {
		err = fault.NotFound.Errorf("the secret %q has been deleted", ref.Path)
	}
	return s, err
}

// Secrets lists, by path, the secrets at and under a prefix that are not deleted.
func (c *Catalog) Secrets(ctx context.Context, tenant string, prefix secret.Path, l Listing[Secret]) (Page[Secret], error) {
	l = l.only(func(s *Secret) bool { return !s.Deleted() && s.Path.Under(prefix) })
	return list(ctx, c, table.Query{Group: wide(tenant, "secrets"), Prefix: string(prefix)}, l)
}
