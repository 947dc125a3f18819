package secret

import (
	"fmt"
	"slices"
	"time"
)

// Hold is the wait for consumers that still have an old value when its grace period ends.
type Hold struct {
	// By names those that had it at the last look.
	By []string `json:"by,omitempty"`
	// LookAt is the time of the next look. It is zero unless the hold is in force.
	LookAt time.Time `json:"look_at,omitzero"`
	// Announced means that the event revocation.held has gone out.
	Announced bool `json:"announced,omitempty"`
}

// InForce reports whether the old value is being kept for its consumers.
func (h Hold) InForce() bool { return !h.LookAt.IsZero() }

// LookEvery returns the time between the looks of a hold that may last this long.
func LookEvery(wait time.Duration) time.Duration {
	return min(max(wait/20, time.Second), 5*time.Minute)
}

// ShortList sorts consumers' names, and keeps as many as a record or an event has room for.
func ShortList(names []string) []string {
	const maxBytes = 1500
	names = slices.Compact(slices.Sorted(slices.Values(names)))
	size := 0
	for i, name := range names {
		if size += len(name) + len(`"",`); size > maxBytes {
			return append(names[:i], fmt.Sprintf("and %d more", len(names)-i))
		}
	}
	return names
}
