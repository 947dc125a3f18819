package wire

import "keyturn/internal/secret"

// Effects answers a dry run.
type Effects struct {
	Effects []Effect `json:"effects" nullable:"false"`
}

// Effect is something that a change does, and that a person may not expect.
type Effect struct {
	Code    string        `json:"code" enum:"rotates_now,overwrites_password,replaces_supplied_value,no_overlap,cannot_revoke"`
	Message string        `json:"message"`
	Count   int           `json:"count,omitempty" doc:"How many secrets it concerns."`
	Paths   []secret.Path `json:"paths,omitempty" doc:"The first 100 of them."`
}
