package wire

// ReadQuery picks one of a secret's values.
type ReadQuery struct {
	Version  *string `query:"version" doc:"A number; pending for an unfinished rotation's candidate; or template for a template's text. The current version by default."`
	Rotation string  `query:"rotation" doc:"The id of a cancelled rotation, for the candidate that it gave up."`
}

// DeleteQuery says how to delete a secret.
type DeleteQuery struct {
	Permanent bool `query:"permanent" doc:"Free the path at once, with no way back."`
}

// SecretsQuery filters a listing of secrets.
type SecretsQuery struct {
	Prefix    string `query:"prefix" doc:"Matches whole segments."`
	Search    string `query:"search" doc:"Only the paths that hold this text, in any case."`
	Status    Status `query:"status" enum:"error,rotating,paused,overdue,pending_revocation,due_soon,up_to_date,unscheduled" doc:"Only the secrets with this status."`
	PolicyID  string `query:"policy_id" doc:"Only the secrets with this rotation policy."`
	Attention bool   `query:"attention" doc:"Only the secrets that need a person."`
	Deleted   bool   `query:"deleted" doc:"The deleted secrets that can still be restored, in the place of the others."`
}

// DueQuery filters the secrets that fall due.
type DueQuery struct {
	WithinHours    float64 `query:"within_hours" default:"24" doc:"24 by default."`
	IncludeOverdue bool    `query:"include_overdue" default:"true" doc:"True by default."`
	Prefix         string  `query:"prefix" doc:"Matches whole segments."`
	PolicyID       string  `query:"policy_id" doc:"Only the secrets with this rotation policy."`
}

// StatusQuery filters rotations or deliveries.
type StatusQuery struct {
	Status string `query:"status" enum:"pending,success,failed" doc:"pending, success or failed."`
}

// RotationsQuery filters the history of rotations.
type RotationsQuery struct {
	Path   string `query:"path" doc:"Only this secret's."`
	Prefix string `query:"prefix" doc:"Or only those of the secrets at and under this prefix."`
	StatusQuery
}

// JobsQuery filters jobs.
type JobsQuery struct {
	PolicyID string `query:"policy_id" doc:"Only this rotation policy's."`
}

// AuditQuery filters the audit trail.
type AuditQuery struct {
	Path   string `query:"path" doc:"Only this secret's records."`
	Prefix string `query:"prefix" doc:"Or only those of the secrets at and under this prefix."`
	Actor  string `query:"actor" doc:"Only this actor's, by its id or by its token's name."`
	Type   string `query:"type" doc:"Only this type, written SECRET_ROTATED or secret.rotated."`
	Since  string `query:"since" doc:"An RFC 3339 time."`
}

// TokensQuery filters tokens.
type TokensQuery struct {
	Tenant       string `query:"tenant" doc:"Another tenant, for the operator."`
	DescendsFrom string `query:"descends_from" doc:"Only those that a cascade from this token or issuer would revoke."`
}

// CascadeQuery says how to end a token or an issuer.
type CascadeQuery struct {
	Cascade bool `query:"cascade" doc:"Also revoke every token that descends from it. It may itself be gone already."`
}
