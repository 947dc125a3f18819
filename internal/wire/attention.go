package wire

// Attention is something about a secret that needs a person.
type Attention struct {
	Kind         string `json:"kind" enum:"held,blocked,failed,revocation_failed,store_behind,held_for_consumers,overdue,never_revoked"`
	Message      string `json:"message" doc:"The cause."`
	RotationID   string `json:"rotation_id,omitempty" doc:"The rotation to retry or cancel."`
	CredentialID string `json:"credential_id,omitempty" doc:"The credential to acknowledge, once it has been ended at its target."`
}

// The kinds of attention, most urgent first.
const (
	HeldAfterRestore = "held"
	Blocked          = "blocked"
	Failed           = "failed"
	RevocationFailed = "revocation_failed"
	StoreBehind      = "store_behind"
	HeldForConsumers = "held_for_consumers"
	Overdue          = "overdue"
	NeverRevoked     = "never_revoked"
)

// AcknowledgeRequest says that a person has dealt with a credential that Keyturn did not revoke.
type AcknowledgeRequest struct {
	Path         string `json:"path"`
	CredentialID string `json:"credential_id,omitempty" doc:"All of the secret's by default."`
}
