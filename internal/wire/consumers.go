package wire

import (
	"time"

	"keyturn/internal/secret"
)

// ConsumerReport says what a running program holds.
type ConsumerReport struct {
	Name  string           `json:"name" doc:"It replaces what the caller last reported under this name."`
	Holds map[string]int   `json:"holds" doc:"A version for each path. With none, the consumer leaves."`
	TTL   *secret.Duration `json:"ttl,omitempty" doc:"From 1s to 24h. Without it, a report lapses after 15 minutes, unless its version has been replaced."`
}

// Reported is the answer to a report.
type Reported struct {
	ID string `json:"id" doc:"The consumer's id, by which an operator can dismiss it."`
}

// ConsumersQuery filters a listing of consumers.
type ConsumersQuery struct {
	Path string `query:"path" doc:"A secret's path, or a prefix."`
}

// The ways in which a consumer is known.
const (
	SeenByReport = "report"
	SeenByTarget = "target"
)

// Consumer is one program's hold on one secret.
type Consumer struct {
	ID      string      `json:"id"`
	Name    string      `json:"name"`
	Actor   *string     `json:"actor" doc:"Who reported. Null if the target told."`
	Path    secret.Path `json:"path"`
	Version int         `json:"version"`
	Stale   bool        `json:"stale" doc:"The version is not the current one."`
	SeenBy  string      `json:"seen_by" enum:"report,target"`
	SeenAt  time.Time   `json:"seen_at"`
}
