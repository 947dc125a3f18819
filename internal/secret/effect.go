package secret

// The codes of what a change does, and that a person may not expect.
const (
	RotatesNow            = "rotates_now"
	OverwritesPassword    = "overwrites_password"
	ReplacesSuppliedValue = "replaces_supplied_value"
	NoOverlap             = "no_overlap"
	// EndsOlder is shown under the code of NoOverlap, with its own message.
	EndsOlder    = "ends_older"
	CannotRevoke = "cannot_revoke"
)
