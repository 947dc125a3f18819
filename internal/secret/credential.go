package secret

import (
	"slices"
	"time"
)

// CredentialState says how a credential stands at its target.
type CredentialState string

// The states of a credential. The last two are final.
const (
	// Staged has been made or supplied, and is not current. The target may hold it.
	Staged CredentialState = "staged"
	// Live is the one that the current version uses.
	Live CredentialState = "live"
	// Retiring still works, and is revoked once nothing uses it.
	Retiring CredentialState = "retiring"
	// Revoked has been ended by the target.
	Revoked CredentialState = "revoked"
	// Abandoned may still work, and Keyturn will not end it.
	Abandoned CredentialState = "abandoned"
)

// Credential is the one record of a key or a password at a target. Its value is
// in its versions.
type Credential struct {
	ID        string          `json:"id"`
	State     CredentialState `json:"state"`
	CreatedAt time.Time       `json:"created_at"`
	// Issuer is the identity of the strategy that issued it, and Target that
	// strategy's address. Both are "" until the secret has a target.
	Issuer string `json:"issuer,omitempty"`
	Target string `json:"target,omitempty"`

	// Handle is the target's name for it. It is sealed, and bound to the number SealedFor.
	Handle    []byte `json:"handle,omitempty"`
	SealedFor int    `json:"sealed_for,omitempty"`
	// HandleIsSecret means that the handle would give the credential away.
	HandleIsSecret bool `json:"handle_is_secret,omitempty"`
	// Unconfirmed means that the handle came from a caller who could have named another team's key.
	Unconfirmed bool `json:"unconfirmed,omitempty"`
	// Named means that a caller gave the handle, so another secret may have the same key.
	Named bool `json:"named,omitempty"`
	// SharedName is a digest of an adapter's handle that is the same in all of a tenant's secrets.
	SharedName string `json:"shared_name,omitempty"`
	// HandleDigest and Digest are keyed digests of the handle and of the value's secret part.
	HandleDigest string `json:"handle_digest,omitempty"`
	Digest       string `json:"digest,omitempty"`
	// Contains lists the older credentials of which its value holds a part.
	Contains []string `json:"contains,omitempty"`

	// Versions are the latest of those that point at it, in order.
	Versions []int `json:"versions,omitempty"`
	// SetAsideBy is the rotation that gave it up as a candidate, and keeps its value.
	SetAsideBy string `json:"set_aside_by,omitempty"`
	// NotOurs means that somebody else may rely on it. It lasts until the credential is current.
	NotOurs bool `json:"not_ours,omitempty"`

	// GraceEnds is when the last reader that was given it must have moved on.
	GraceEnds time.Time `json:"grace_ends,omitzero"`
	// UntilNextRotation is the setting revoke_previous: false.
	UntilNextRotation bool       `json:"until_next_rotation,omitempty"`
	Revocation        Revocation `json:"revocation,omitzero"`

	// EndedAt is when it reached a final state. Reason says how, unless Keyturn revoked it.
	EndedAt time.Time `json:"ended_at,omitzero"`
	Reason  string    `json:"reason,omitempty"`
}

// Revocation is the progress of the call that ends a retiring credential.
type Revocation struct {
	// RotationID is the rotation that replaced the credential, or gave it up.
	RotationID string `json:"rotation_id"`
	// CallID is the request id that each try repeats.
	CallID string `json:"call_id"`
	// Sent means that the target may already have carried it out.
	Sent bool `json:"sent,omitempty"`
	Hold Hold `json:"hold,omitzero"`
	Retries
}

// Retries is the state of a task that may fail.
type Retries struct {
	Failures int       `json:"failures,omitempty"`
	RetryAt  time.Time `json:"retry_at,omitzero"`
	Error    string    `json:"error,omitempty"`
	// GaveUp means that the task waits for a person.
	GaveUp bool `json:"gave_up,omitempty"`
}

// Ended reports whether the credential is in a final state.
func (c *Credential) Ended() bool { return c.State == Revoked || c.State == Abandoned }

// LastVersion returns the latest version that points at it, or 0 if none ever did.
func (c *Credential) LastVersion() int {
	if len(c.Versions) == 0 {
		return 0
	}
	return c.Versions[len(c.Versions)-1]
}

// SharesHandle reports whether both have one handle, at whichever targets.
func (c *Credential) SharesHandle(other *Credential) bool {
	return c.HandleDigest != "" && c.HandleDigest == other.HandleDigest
}

// Needs reports whether revoking the other credential could stop this one from
// working. Equal handles count even at different targets, which may be two
// spellings of one server.
func (c *Credential) Needs(other *Credential) bool {
	return c == other || c.SharesHandle(other) || slices.Contains(c.Contains, other.ID)
}

// Uses is what a secret does with its credentials, beyond what their own records say.
type Uses struct {
	// Candidate is the id of the pending rotation's credential.
	Candidate string
	// Unanswered means that the target may have made that credential, and has not told its handle.
	Unanswered bool
	// InStores are the ids of those that a store may still serve.
	InStores []string
	// WaitForConsumers is the most that a consumer's hold adds to a grace period.
	WaitForConsumers time.Duration
}

// KeptUntil returns the end of the credential's grace, or of the wait for its consumers.
func (c *Credential) KeptUntil(waitForConsumers time.Duration) time.Time {
	if c.Revocation.Hold.InForce() {
		return c.GraceEnds.Add(waitForConsumers)
	}
	return c.GraceEnds
}

// RevokeAt decides whether a credential may be revoked, and is the only way to a
// revocation. It returns the time from which it may, or else what still uses it.
func RevokeAt(c *Credential, all []*Credential, uses Uses) (at time.Time, usedBy string) {
	if c.State != Retiring {
		return time.Time{}, "it is " + string(c.State)
	}
	if uses.Unanswered && c.Revocation.Sent {
		return time.Time{}, "the target may have given its handle to the next credential"
	}
	for _, user := range all {
		switch {
		case user.Ended() || !user.Needs(c):
		case user.State == Live && user.SharesHandle(c):
			return time.Time{}, "the current credential has the same handle, at an address that may be the same server"
		case user.State == Live:
			return time.Time{}, "the current version needs it"
		case user.State == Staged || user.ID == uses.Candidate:
			return time.Time{}, "a candidate needs it"
		case slices.Contains(uses.InStores, user.ID):
			return time.Time{}, "a store may still serve it"
		case user.UntilNextRotation:
			return time.Time{}, "it is kept until the next rotation"
		case user.KeptUntil(uses.WaitForConsumers).After(at):
			at = user.KeptUntil(uses.WaitForConsumers)
		}
	}
	return at, ""
}
