package catalog

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"keyturn/internal/secret"
	"keyturn/internal/table"
	"keyturn/internal/wire"
)

// Actor is on whose behalf something is done. The access gate makes one for each
// request that it lets in.
type Actor struct {
	Tenant string `json:"-"`
	ID     string `json:"id"`
	// Name is that of its token, which may since have been revoked. It is "" for any other actor.
	Name      string `json:"name,omitempty"`
	RequestID string `json:"request_id,omitempty"`
	// DecisionID is the policy decision point's name for its consent.
	DecisionID string `json:"decision_id,omitempty"`
}

// Label returns what a person calls the actor.
func (a Actor) Label() string { return cmp.Or(a.Name, a.ID) }

// Scheduler is the id of the actor behind what nobody asked for just now.
const Scheduler = "scheduler"

// SecretActor begins the id of a secret whose strategy reads another. Its path follows.
const SecretActor = "secret:"

// EventType says what happened.
type EventType string

// The types of event.
const (
	RotationDue     EventType = "rotation.due"
	RotationOverdue EventType = "rotation.overdue"
	RotationFailed  EventType = "rotation.failed"
	SecretRotated   EventType = "secret.rotated"
	SecretRevoked   EventType = "secret.revoked"

	SecretCreated          EventType = "secret.created"
	SecretUpdated          EventType = "secret.updated"
	SecretRead             EventType = "secret.read"
	SecretDeleted          EventType = "secret.deleted"
	SecretRestored         EventType = "secret.restored"
	SecretPurged           EventType = "secret.purged"
	VersionExpired         EventType = "version.expired"
	RotationRequested      EventType = "rotation.requested"
	RotationRetried        EventType = "rotation.retried"
	CancelRequested        EventType = "rotation.cancel_requested"
	RotationCancelled      EventType = "rotation.cancelled"
	RevocationCancelled    EventType = "revocation.cancelled"
	RevocationHeld         EventType = "revocation.held"
	ConsumerDismissed      EventType = "consumer.dismissed"
	CredentialAbandoned    EventType = "credential.abandoned"
	CredentialAcknowledged EventType = "credential.acknowledged"
	SecretHeld             EventType = "secret.held"
	SecretConfirmed        EventType = "secret.confirmed"
	StoreCaughtUp          EventType = "store.caught_up"
	StoreDrifted           EventType = "store.drifted"
	StoreFailed            EventType = "store.failed"
	StoreRecovered         EventType = "store.recovered"
	StrategyChecked        EventType = "strategy.checked"
	SigningKeyRotated      EventType = "signing_key.rotated"
	AccessDenied           EventType = "access.denied"

	StoreVersionDestroyed EventType = "store.version_destroyed"
)

// Announced returns the types that are sent to subscribers.
func Announced() []EventType {
	return append(DefaultEvents(), StoreFailed, StoreRecovered, RevocationHeld)
}

// IsAnnounced reports whether the event is sent to subscribers. A failed write to a place
// that is no secret's is not: its caller has the error, and no recovery will follow.
func (e *Event) IsAnnounced() bool {
	return slices.Contains(Announced(), e.Type) && (e.Type != StoreFailed || e.Path != "")
}

// DefaultEvents returns the types for a webhook that names none. The list never grows,
// as its receiver may know no others.
func DefaultEvents() []EventType {
	return []EventType{RotationDue, RotationOverdue, RotationFailed, SecretRotated, SecretRevoked}
}

// AuditName returns the type as the audit trail writes it: SECRET_ROTATED.
func (t EventType) AuditName() string {
	return strings.ToUpper(strings.ReplaceAll(string(t), ".", "_"))
}

// ReasonLeftToAdapter is the one reason for not revoking a credential that is no failure.
const ReasonLeftToAdapter = "the adapter is to overwrite it at the next rotation"

// The outcomes of an event.
const (
	OutcomeSuccess = "success"
	OutcomeFailure = "failure"
	OutcomeDenied  = "denied"
)

// Event is one line of the audit trail. No field of it can hold a value.
type Event struct {
	Meta
	ID       string      `json:"id"`
	Time     time.Time   `json:"time"`
	Type     EventType   `json:"type"`
	Actor    Actor       `json:"actor"`
	Path     secret.Path `json:"path,omitempty"`
	Strategy string      `json:"strategy,omitempty"`
	PolicyID string      `json:"policy_id,omitempty"`
	Detail   Detail      `json:"detail,omitzero"`
}

// Detail is what an event says beyond who, when and where.
type Detail = wire.Detail

// Key implements [Record].
func (e *Event) Key() table.Key { return table.Key{Group: wide(e.Tenant, "audit"), Name: e.ID} }

// Action returns the kind of right that the event is a use of.
func (e *Event) Action() string {
	switch {
	case e.Type == AccessDenied:
		return e.Detail.Needed
	case e.Type == StrategyChecked:
		return "admin"
	case e.Type == SecretRead:
		return "read"
	case slices.Contains([]EventType{SecretCreated, SecretUpdated, SecretDeleted, SecretRestored, SecretPurged}, e.Type):
		return "write"
	case e.Path != "" || e.Detail.URI != "" || e.Type == RotationRequested || e.Type == ConsumerDismissed:
		return "rotate"
	default:
		return "admin"
	}
}

// Outcome says whether what the event tells of went through.
func (e *Event) Outcome() string {
	switch {
	case e.Type == AccessDenied:
		return OutcomeDenied
	case e.Type == RotationFailed, e.Type == StoreFailed, e.Type == StoreDrifted, e.Type == SecretHeld,
		(e.Type == StrategyChecked || e.Type == StoreVersionDestroyed) && e.Detail.Error != "",
		e.Type == SecretRevoked && e.Detail.CredentialState == secret.Abandoned && e.Detail.Reason != ReasonLeftToAdapter:
		return OutcomeFailure
	default:
		return OutcomeSuccess
	}
}

// WritesPerRead is the most writes that the event of a read adds to a change. One
// that is sent to subscribers adds two more.
const WritesPerRead = 3

// Record adds an event to the trail of the actor's tenant, and of its path.
func (ch *Change) Record(e Event) {
	e.Tenant, e.ID, e.Time = e.Actor.Tenant, ch.catalog.NewID("evt"), ch.catalog.Now()
	for _, key := range e.keys() {
		ch.derive(table.Put, key, &e)
	}
	ch.events = append(ch.events, &e)
}

// keys returns the place of an event's copy, if it has one, and last its own.
func (e *Event) keys() []table.Key {
	if e.Path == "" {
		return []table.Key{e.Key()}
	}
	return []table.Key{{Group: trail(e.Tenant, e.Path), Name: e.ID}, e.Key()}
}

// Record commits an event that goes with no other write.
func (c *Catalog) Record(ctx context.Context, e Event) error {
	ch := c.Change()
	ch.Record(e)
	return ch.Commit(ctx)
}

func trail(tenant string, path secret.Path) string {
	if path == "" {
		return wide(tenant, "audit")
	}
	return wide(tenant, "trail", string(path))
}

// Events lists the trail of a path, or of the tenant if it is "", newest first.
func (c *Catalog) Events(ctx context.Context, tenant string, path secret.Path, l Listing[Event]) (Page[Event], error) {
	return list(ctx, c, table.Query{Group: trail(tenant, path), Reverse: true}, l)
}
