// Package fault sorts errors into the few kinds that callers act on.
//
// A driver classifies an error once, at the edge. An error with no kind is
// [Unknown], which is the safe reading: the call may have taken effect.
// Messages reach users, logs and the audit trail, so they never hold a value.
package fault

import (
	"errors"
	"fmt"
	"time"
)

// Kind says what a caller may conclude from an error.
type Kind int

const (
	// Unknown means that the call may or may not have taken effect.
	Unknown Kind = iota
	// Unavailable means that the call never reached the far side, and changed nothing.
	Unavailable
	// Throttled means that the far side asked us to slow down, and changed nothing.
	Throttled
	// Refused means that the far side definitely said no, and changed nothing.
	Refused
	// Invalid means that the input is wrong. The message names the field and the fix.
	Invalid
	// TooLarge means that the input is past a limit, which the message names.
	TooLarge
	// NotFound means that there is no such thing.
	NotFound
	// Gone means that the thing existed, and is no longer served.
	Gone
	// Conflict means that the request does not fit the present state.
	Conflict
	// Unauthenticated means that the caller is not known.
	Unauthenticated
	// Denied means that the caller is known, and lacks the right.
	Denied
	// Unsupported means that this deployment cannot do what was asked.
	Unsupported
	// Upstream means that a request failed because a store or an adapter did.
	Upstream
)

type classified struct {
	error
	kind Kind
}

func (c classified) Unwrap() error { return c.error }

// Errorf returns an error of this kind. It wraps as [fmt.Errorf] does, and
// overrides the kind of what it wraps.
func (k Kind) Errorf(format string, args ...any) error {
	return classified{fmt.Errorf(format, args...), k}
}

// KindOf returns the outermost kind in err's chain.
func KindOf(err error) Kind {
	c, _ := errors.AsType[classified](err)
	return c.kind
}

// Is reports whether err is an error of one of the kinds.
func Is(err error, kinds ...Kind) bool {
	if err == nil {
		return false
	}
	got := KindOf(err)
	for _, kind := range kinds {
		if got == kind {
			return true
		}
	}
	return false
}

type delayed struct {
	error
	wait time.Duration
}

func (d delayed) Unwrap() error { return d.error }

// WithRetryAfter adds the far side's wish not to be called again for a while.
func WithRetryAfter(err error, wait time.Duration) error { return delayed{err, wait} }

// RetryAfter returns the wait that [WithRetryAfter] added, or zero.
func RetryAfter(err error) time.Duration {
	d, _ := errors.AsType[delayed](err)
	return d.wait
}
