package catalog

import (
	"slices"
	"time"

	"keyturn/internal/secret"
)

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
	// OnlyDerived means that the candidate is the current value with other derived keys. The
	// target is not asked about it, and the next rotation is due when it was.
	OnlyDerived bool `json:"only_derived,omitempty"`

	Phase Phase `json:"phase,omitempty"`
	// Candidate is the sealed next value, and CredentialID its credential, if it has one.
	Candidate    []byte `json:"candidate,omitempty"`
	CredentialID string `json:"credential_id,omitempty"`
	Origin       Origin `json:"origin,omitempty"`
	// Derived names the keys of the candidate that were made from its others.
	Derived []string `json:"derived,omitempty"`

	// CancelledBy asks whoever next holds the lease to give the rotation up.
	CancelledBy *Actor `json:"cancelled_by,omitempty"`
	secret.Retries
}

// Phase says how far a rotation's candidate may have gone.
type Phase string

// The phases, in order.
const (
	// Begun has no candidate yet.
	Begun Phase = ""
	// Staged has a candidate that only the table holds.
	Staged Phase = "staged"
	// Sent means that the target may hold it.
	Sent Phase = "sent"
	// Applied means that the target has accepted it.
	Applied Phase = "applied"
	// Published means that a store may hold it too.
	Published Phase = "published"
)

// Reached reports whether the rotation is in this phase or a later one.
func (p *Pending) Reached(phase Phase) bool {
	order := []Phase{Begun, Staged, Sent, Applied, Published}
	return p != nil && slices.Index(order, p.Phase) >= slices.Index(order, phase)
}

// Advance moves the rotation on to a phase, unless it is further already.
func (p *Pending) Advance(phase Phase) {
	if !p.Reached(phase) {
		p.Phase = phase
	}
}

// Origin says who made a candidate's value.
type Origin string

// The origins of a value.
const (
	MadeHere     Origin = "keyturn"
	MadeByTarget Origin = "target"
	Supplied     Origin = "caller"
)

// CatchUp lists the stores that lack the current value.
type CatchUp struct {
	Stores []string `json:"stores"`
	// Failed are those of them whose failure has been announced.
	Failed []string `json:"failed,omitempty"`
	// Serving are the ids of the credentials that those stores may serve in its place.
	Serving []string `json:"serving,omitempty"`
	CallID  string   `json:"call_id"`
	secret.Retries
}

// GraceLimit ends the grace of all versions up to Through no later than At. It
// counts at once, and stays on the secret until it has been copied to each of them.
type GraceLimit struct {
	Through int       `json:"through"`
	At      time.Time `json:"at"`
}

// Recheck watches a secret's target and stores after a call that got no answer,
// since such a call may still land and undo later work.
type Recheck struct {
	At    time.Time `json:"at"`
	Until time.Time `json:"until"`
	// Values are digests of the values that may yet arrive at a store.
	Values []string `json:"values,omitempty"`
	// Passwords name the set-aside values that may yet overwrite a lone user's password.
	Passwords []string `json:"passwords,omitempty"`
	// CurrentInDoubt means that a cancelled rotation may have overwritten the current password.
	CurrentInDoubt bool `json:"current_in_doubt,omitempty"`
}

// Restored holds back all outside work on a secret that came from a backup, until
// its value is known to be current. Its Error says why that is not known.
type Restored struct {
	// Doubt is a reason to ask a person, whatever the target and the stores say.
	Doubt string `json:"doubt,omitempty"`
	// Vouched means that a person has said to go on, unless the target or a store disagrees.
	Vouched bool `json:"vouched,omitempty"`
	secret.Retries
}

// Notice is the last warning sent, and the due time that it was about.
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

// ReachesOutside reports whether the secret has a target or a store.
func (s *Secret) ReachesOutside() bool {
	return len(s.Stores) > 0 || len(s.Former) > 0 || s.Strategy != nil && s.Strategy.Target != ""
}

// MayBeRolledBack reports whether the secret has an old credential that a person could
// still make current again. A deleted secret can be brought back for that, until it is purged.
func (s *Secret) MayBeRolledBack() bool { return !s.Purged && len(s.In(secret.Retiring)) > 0 }

// Suspicion says why another deployment may have moved a restored secret on by
// now. It is "" if only a person could have.
func (s *Secret) Suspicion(now time.Time) string {
	switch {
	case s.Restored == nil:
		return ""
	case s.Restored.Doubt != "":
		return s.Restored.Doubt
	case s.Pending != nil:
		return "a rotation was under way when the backup was taken"
	case !s.NextAt.IsZero() && !s.NextAt.After(now):
		return "it fell due at " + s.NextAt.Format(time.RFC3339) + ", so the old deployment may have rotated it"
	case s.MayBeRolledBack():
		return "it has an old credential to revoke, which the old deployment may have made current again"
	default:
		return ""
	}
}
