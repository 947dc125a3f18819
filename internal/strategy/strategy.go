// Package strategy is the boundary between the state machine and the ways in
// which a new credential comes to exist. Each sub-package is one way.
//
// A strategy keeps no state about a rotation. Whatever it must remember goes in
// the [Candidate], which the engine seals in the table between the calls.
package strategy

import (
	"context"
	"errors"
	"time"

	"keyturn/internal/secret"
	"keyturn/internal/secret/secretpolicy"
)

// Strategy is one secret's configured strategy. Any call may be repeated, by
// another process and after a crash, and must return when its context ends.
// Errors are classified with package fault, and never hold a value.
type Strategy interface {
	// Traits describes the strategy, from its configuration alone.
	Traits() Traits

	// Stage plans the next credential. It may read from the target, but changes
	// nothing. Where the far side makes the value, the candidate has none yet. It
	// may have a handle, by which Revoke can end whatever an unanswered Apply has made.
	Stage(ctx context.Context, r Request) (Candidate, error)
}

// Target is a strategy whose credentials live in an outside system. It is a
// Target exactly when [Traits.Target] is set.
type Target interface {
	Strategy

	// Apply makes the target accept the candidate, and returns the credential
	// that it now holds. Repeating it for one request must be harmless.
	//
	// fault.Refused, Unavailable and Throttled promise that this call changed
	// nothing. Every other error is read as "it may have worked".
	Apply(ctx context.Context, r Request, c Candidate) (Credential, error)

	// Verify tries the credential and changes nothing. fault.Refused means that
	// the target definitely does not accept it; any other error settles nothing.
	// The engine asks when [Traits.Verifies] is set, and also to learn the fate
	// of a value from Stage whose Apply had no clear answer.
	Verify(ctx context.Context, r Request, c Credential) error

	// Identify returns the handle of a value that Keyturn was given, or "" if
	// the value does not tell. It does no I/O. fault.Invalid means that the
	// value cannot be a credential of this target.
	Identify(v secret.Value) (handle string, err error)

	// Revoke ends the credential with this handle. One that is already gone is
	// a success. The engine never passes the handle of a credential in use.
	// A handle that cannot be one of this strategy's own must be left alone.
	Revoke(ctx context.Context, r Request, handle string) error
}

// Parser is a target that knows the form of its values.
type Parser interface {
	// SecretIn returns the part of a value that logs in, or no value if it has none.
	// Two values with one handle and one secret part are the same credential.
	SecretIn(v secret.Value) secret.Value
}

// ErrUnreadable from Identify means that the value is an object in which the strategy
// cannot find the credential. A rotation could overwrite it, or leave it behind.
var ErrUnreadable = errors.New("if the credential is under other keys, name them in the strategy's setting keys")

// ValueChecker is a strategy that cannot rotate every value that it can read.
type ValueChecker interface {
	// CheckValue returns the error that Stage would give for this current value. It does no I/O.
	CheckValue(current secret.Value) error
}

// Addresser is a strategy whose values repeat some of its settings, such as the host.
type Addresser interface {
	// AddressIn returns the keys in which a value agrees with the settings, each with its text.
	AddressIn(v secret.Value) map[string]string
}

// Checker is a strategy that can tell beforehand whether a rotation would work.
type Checker interface {
	// Check tries the connection and the privileges, and changes nothing. The
	// request has no current credential if the secret has none, or is not saved.
	//
	// The error is what would stop a rotation, and nothing else. Several causes go
	// in one [errors.Join], and are shown a line each. A warning is one sentence
	// about what could not be tried, or about a risk that would not stop it.
	Check(ctx context.Context, r Request) (warnings []string, err error)
}

// UseReporter is a target that can tell who still uses an old credential.
type UseReporter interface {
	// Uses returns the present users of the credential with this handle, which was
	// replaced at the given time. Keyturn's own logins are never among them. It changes
	// nothing. An error means that the target could not tell, which counts as a use.
	Uses(ctx context.Context, r Request, handle string, replacedAt time.Time) ([]Use, error)
}

// Use is a target's evidence that something uses a credential.
type Use struct {
	// Name tells a person what to look for, such as "billing-api as app_a from 10.0.0.7".
	Name string
	// At is the time of the use, or zero if it is going on now.
	At time.Time
}

// KeyLister is a target that can list the keys that it accepts, whoever made them.
type KeyLister interface {
	// Keys returns all of them, or an error. It changes nothing.
	Keys(ctx context.Context, r Request) ([]Key, error)
	// CheckHandle refuses a handle that a caller has picked, if the value shows that it is another key's. It does no I/O.
	CheckHandle(c Credential) error
}

// Key is one line of a target's list.
type Key struct {
	Handle, Name string
	// LastUsed is zero if the key has not been used, or the target does not say.
	LastUsed time.Time
	// Unreadable is set if the target gave a last use that could not be read.
	Unreadable error
}

// Overlap says how many credentials a target can hold at once.
type Overlap string

const (
	// Unlimited targets keep every credential until it is revoked.
	Unlimited Overlap = ""
	// TwoSlots targets give up the previous credential to make the next. The
	// engine waits out its grace, and revokes it before Stage.
	TwoSlots Overlap = "two-slots"
	// InPlace targets hold one credential, so Apply kills the current one.
	InPlace Overlap = "in-place"
)

// Traits are stored with the secret, so that scheduling needs no unsealing.
type Traits struct {
	// Target names the outside system, such as "postgres://db:5432". Work on one
	// target shares a lane, and a credential is revoked where it was made.
	Target string `json:"target,omitempty"`
	// Aliases are Target's other nodes, at which Accounts are taken too.
	Aliases []string `json:"aliases,omitempty"`
	// Accounts are the names, within Target, of the users that the secret takes for itself.
	Accounts []string `json:"accounts,omitempty"`
	Overlap  Overlap  `json:"overlap,omitempty"`
	// StagesOffline means that Stage does not call the target, and so needs no lease.
	StagesOffline bool `json:"stages_offline,omitempty"`
	// Manual means that only a person can supply the next value.
	Manual bool `json:"manual,omitempty"`
	// Verifies means that a value must pass Verify before it becomes current.
	Verifies bool `json:"verifies,omitempty"`
	// KeepsPrevious puts off each revocation until the next rotation.
	KeepsPrevious bool `json:"keeps_previous,omitempty"`
	// HidesPrevious means that the current value already holds what is left of
	// the previous one, so open shows only the current.
	HidesPrevious bool `json:"hides_previous,omitempty"`
	// SecretHandles means that a handle could give its credential away, and is never shown.
	SecretHandles bool `json:"secret_handles,omitempty"`
	// SharedHandles means that only a caller can tell a supplied value's handle, so two secrets may be given one key.
	SharedHandles bool `json:"shared_handles,omitempty"`
	// LosesUnanswered means that a repeated Apply neither returns nor ends what an unanswered one made.
	LosesUnanswered bool `json:"loses_unanswered,omitempty"`
	// Warnings say which promises these settings cannot keep.
	Warnings []string `json:"warnings,omitempty"`
	// Reads lists the secrets that it may fetch with [Request.Read].
	Reads []secret.Path `json:"reads,omitempty"`
	// OwnIdentity means that it acts as the deployment itself.
	OwnIdentity bool `json:"own_identity,omitempty"`
}

// MaxHandleBytes bounds a handle.
const MaxHandleBytes = 1024

// Credential is a value, and the target's name for it.
type Credential struct {
	Value secret.Value
	// Handle is all that Revoke needs: a vendor's key id, a database user. Two
	// credentials with one handle live and die together. Without one, a
	// credential is never revoked.
	Handle string
}

// Candidate is a credential on its way in.
type Candidate struct {
	Credential
	// Memo is what Stage saw before anything changed. A candidate with a memo and
	// no value is staged anew before each further Apply, and is then first in
	// [Request.Abandoned] if an Apply has gone unanswered.
	Memo string
}

// Request is the context of one rotation or revocation.
type Request struct {
	// ID is a UUID that every retry repeats.
	ID     string
	Tenant string
	Path   secret.Path
	// Actor is the caller who asked, or "scheduler".
	Actor string
	// Supplied means that the rotation's credential was given or rolled back to,
	// and so is not new to the target.
	Supplied bool
	// Current is the credential that readers get. Before the first it has no value,
	// and may have the handle of a cancelled candidate that must not be overwritten.
	Current Credential
	// CurrentIsForeign means that another target issued Current, so it must not be used to log in to this one.
	CurrentIsForeign bool
	// Matched is what [Addresser.AddressIn] gave before the strategy was edited. A key
	// that still has that text follows the edit.
	Matched map[string]string
	// NeededUntil is when the grace would end of a credential that became current
	// now, and was replaced on schedule. It is zero if there is no schedule.
	NeededUntil time.Time
	// Abandoned has the candidates of rotations that were cancelled since then,
	// newest first. The target may hold any of them. One may have been supplied
	// by a caller, or have only a memo.
	Abandoned []Candidate
	// Known returns all the values that the secret still has, to keep them out of an
	// error. It reads the table, so call it only after a failure. It may be nil.
	Known func() []secret.Value
	// Generate makes a value by the secret policy, or by fallback if there is none.
	Generate func(ctx context.Context, fallback secretpolicy.Fields) (secret.Value, error)
	// Read returns the current value of a secret in [Traits.Reads].
	Read func(ctx context.Context, path secret.Path) (secret.Value, error)
}
