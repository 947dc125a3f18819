// Package access is the one gate: it tells who a caller is, judges what they ask,
// and records what it refuses. Only the gate makes the [catalog.Actor] that the
// engine acts for.
package access

import (
	"slices"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/secret"
	"keyturn/internal/table"
)

// Action is a thing that a grant allows.
type Action string

// The actions. Admin includes the others.
const (
	Read   Action = "read"
	Write  Action = "write"
	Rotate Action = "rotate"
	Audit  Action = "audit"
	Admin  Action = "admin"
)

// Actions returns them all.
func Actions() []Action { return []Action{Read, Write, Rotate, Audit, Admin} }

// Caller is one who has shown a valid credential.
type Caller struct {
	// Kind is "operator", "token" or "workload".
	Kind string
	ID   string
	// Name is that of its token, if it has one of those.
	Name   string
	Tenant string
	// Operator is the holder of the deployment's first token.
	Operator bool
	Grants   []catalog.Grant
	// ExpiresAt is zero if the credential does not expire.
	ExpiresAt time.Time

	// credential is the record that let the caller in: a token or an issuer. It is nil for the operator.
	credential catalog.Record
}

// CredentialKey returns the key of the token or the issuer that let the caller in. It is zero for the operator.
func (c Caller) CredentialKey() (key table.Key) {
	if c.credential != nil {
		key = c.credential.Key()
	}
	return key
}

// May reports whether the caller has one of the actions on a path and on all
// that is under it. The path "" is the whole tenant.
func (c Caller) May(path secret.Path, anyOf ...Action) bool {
	return c.hasPrefix(anyOf, path.Under)
}

// mayWithin reports whether the caller has one of the actions on any part of a prefix.
func (c Caller) mayWithin(prefix secret.Path, anyOf ...Action) bool {
	return c.hasPrefix(anyOf, func(granted secret.Path) bool { return prefix.Under(granted) || granted.Under(prefix) })
}

func (c Caller) hasPrefix(anyOf []Action, matches func(secret.Path) bool) bool {
	allows := func(action string) bool { return Action(action) == Admin || slices.Contains(anyOf, Action(action)) }
	return c.Operator || slices.ContainsFunc(c.Grants, func(g catalog.Grant) bool {
		return slices.ContainsFunc(g.Actions, allows) && slices.ContainsFunc(g.Prefixes, matches)
	})
}

// Manages reports whether the caller is an admin of all that a grant reaches.
func (c Caller) Manages(g catalog.Grant) bool {
	return !slices.ContainsFunc(g.Prefixes, func(prefix secret.Path) bool { return !c.May(prefix, Admin) })
}
