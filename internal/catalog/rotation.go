package catalog

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/seal"
	"keyturn/internal/secret"
	"keyturn/internal/table"
)

// Rotation is the history record of one try at a new version, with its retries.
type Rotation struct {
	Meta
	Ref
	ID         string    `json:"id"`
	Status     string    `json:"status"`
	Trigger    Trigger   `json:"trigger"`
	Actor      Actor     `json:"actor"`
	Strategy   string    `json:"strategy"`
	PolicyID   string    `json:"policy_id,omitempty"`
	Attempts   int       `json:"attempts,omitempty"`
	OldVersion int       `json:"old_version,omitempty"`
	NewVersion int       `json:"new_version,omitempty"`
	Error      string    `json:"error,omitempty"`
	Receipts   []Receipt `json:"receipts,omitempty"`
	StartedAt  time.Time `json:"started_at"`
	FinishedAt time.Time `json:"finished_at,omitzero"`
	// Supplied means that a caller gave the new version's value, and OnlyDerived that it
	// is the old one with other derived keys. Format 1 and early records of format 2 have neither.
	Supplied    bool `json:"supplied,omitempty"`
	OnlyDerived bool `json:"only_derived,omitempty"`
}

// The statuses of a rotation or a job.
const (
	StatusPending = "pending"
	StatusSuccess = "success"
	StatusFailed  = "failed"
)

// Trigger says what began a rotation.
type Trigger string

// The triggers.
const (
	BySchedule Trigger = "schedule"
	ByRequest  Trigger = "request"
	ByPolicy   Trigger = "policy"
	ByPut      Trigger = "put"
	ByAdoption Trigger = "adoption"
	ByURI      Trigger = "uri"
	ByRollback Trigger = "rollback"
)

// Key implements [Record].
func (r *Rotation) Key() table.Key { return table.Key{Group: wide(r.Tenant, "rotations"), Name: r.ID} }

// PutRotation stores a rotation in the history of its tenant, path and policy.
// It belongs in the same change as its secret, whose revision guards it.
func (ch *Change) PutRotation(r *Rotation) {
	for _, key := range r.keys() {
		ch.derive(table.Put, key, r)
	}
}

// keys returns the places of a rotation's copies, and last its own.
func (r *Rotation) keys() []table.Key {
	keys := []table.Key{{Group: group(r.Tenant, "history", string(r.Path)), Name: r.ID}}
	if r.PolicyID != "" {
		keys = append(keys, table.Key{Group: wide(r.Tenant, "policy-history", r.PolicyID), Name: r.ID})
	}
	return append(keys, r.Key())
}

// Rotation returns one rotation.
func (c *Catalog) Rotation(ctx context.Context, tenant, id string) (*Rotation, error) {
	return get[Rotation](ctx, c, (&Rotation{Meta: Meta{Tenant: tenant}, ID: id}).Key(), "rotation")
}

// Rotations lists the rotations of a path, or of the tenant if it is "", newest first.
func (c *Catalog) Rotations(ctx context.Context, tenant string, path secret.Path, l Listing[Rotation]) (Page[Rotation], error) {
	if path == "" {
		return list(ctx, c, table.Query{Group: wide(tenant, "rotations"), Reverse: true}, l)
	}
	s, err := Optional(c.Secret(ctx, tenant, path))
	if err != nil {
		return Page[Rotation]{}, err
	}
	// A secret does not inherit the history of an earlier one at its path.
	l = l.Only(func(r *Rotation) bool { return s == nil || r.SecretID == s.ID })
	return list(ctx, c, table.Query{Group: group(tenant, "history", string(path)), Reverse: true}, l)
}

// PolicyRotations lists the rotations made under a policy, newest first.
func (c *Catalog) PolicyRotations(ctx context.Context, tenant, policyID string, l Listing[Rotation]) (Page[Rotation], error) {
	return list(ctx, c, table.Query{Group: wide(tenant, "policy-history", policyID), Reverse: true}, l)
}

// Replay remembers what answered an Idempotency-Key.
type Replay struct {
	Meta
	// Name is a digest of the caller and the key.
	Name string `json:"name"`
	// ResultID is the id of the rotation or the job.
	ResultID string `json:"rotation_id"`
	// Request is a digest of the request. It is sealed, as a weak value could be
	// guessed from it.
	Request   []byte    `json:"request"`
	ExpiresAt time.Time `json:"expires_at"`
}

// Key implements [Record].
func (r *Replay) Key() table.Key { return table.Key{Group: wide(r.Tenant, "replays"), Name: r.Name} }

func (r *Replay) timer() (time.Time, string) { return r.ExpiresAt, "" }

// Once makes a change happen once for an idempotency key, which may be "". If the
// caller has sent this request under the key before, it returns the id of what
// that began. Otherwise it calls begin, and adds the key to the change.
func (ch *Change) Once(ctx context.Context, by Actor, key string, request []byte, begin func() (id string, err error)) (string, error) {
	if key == "" {
		return begin()
	}
	c, name, digest := ch.catalog, sha256.Sum256([]byte(by.ID+"\x00"+key)), sha256.Sum256(request)
	replay := &Replay{Meta: Meta{Tenant: by.Tenant}, Name: hex.EncodeToString(name[:]), ExpiresAt: c.Now().Add(24 * time.Hour)}
	binding := seal.Binding{Tenant: by.Tenant, Path: replay.Name, Purpose: "request digest"}
	first, err := Optional(get[Replay](ctx, c, replay.Key(), "idempotency key"))
	if err != nil {
		return "", err
	}
	if first != nil {
		sent, err := c.Unseal(ctx, binding, first.Request)
		if err == nil && !bytes.Equal(sent, digest[:]) {
			err = fault.Conflict.Errorf("Idempotency-Key: this key was used for a different request; use a new key")
		}
		return first.ResultID, err
	}
	if replay.ResultID, err = begin(); err != nil {
		return "", err
	}
	ch.Put(replay)
	replay.Request, err = c.Seal(ctx, binding, digest[:])
	return replay.ResultID, err
}
