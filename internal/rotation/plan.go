package rotation

import (
	"context"
	"slices"
	"strings"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
)

// The terms of a secret with no policy, and the defaults of a policy.
const (
	DefaultGrace        = 48 * time.Hour
	DefaultMaxAttempts  = 8
	DefaultRetryBackoff = secret.Duration(30 * time.Second)
)

// Plan is a secret beside its policy, from which its times follow. It does no I/O.
type Plan struct {
	Secret *catalog.Secret
	// Policy is never nil. Its ID is "" if the secret has none.
	Policy *catalog.Policy
}

// PolicyOrDefault returns a policy, or the default terms if the id is "" or was deleted.
func (e *Engine) PolicyOrDefault(ctx context.Context, tenant, id string) (*catalog.Policy, error) {
	if id != "" {
		p, err := catalog.Optional(e.Catalog.Policies(tenant).Get(ctx, id))
		if p != nil || err != nil {
			return p, err
		}
	}
	return &catalog.Policy{MaxAttempts: DefaultMaxAttempts, RetryBackoff: DefaultRetryBackoff}, nil
}

// Strategy returns the secret's own strategy, or the one that its policy implies.
func (p Plan) Strategy() *catalog.Strategy {
	switch {
	case p.Secret.Strategy != nil:
		return p.Secret.Strategy
	case p.Policy.AutoGenerate:
		return &catalog.Strategy{Type: "generate"}
	default:
		return &catalog.Strategy{Type: "manual", Traits: strategy.Traits{Manual: true}}
	}
}

// NextRotation returns when the next rotation is due, or zero if none is.
func (p Plan) NextRotation(now time.Time) time.Time {
	s, schedule := p.Secret, p.Policy.Schedule
	switch {
	case s.Deleted(), s.Source != nil, s.Template != nil, p.Policy.Disabled:
		return time.Time{}
	case !s.DueAt.IsZero():
		return s.DueAt
	case s.Version == 0 && s.SkippedAt.IsZero():
		return s.CreatedAt
	case p.Policy.ID == "":
		return time.Time{}
	}
	last := latest(s.RotatedAt, s.SkippedAt)
	if schedule.Cron != "" {
		last = latest(last, s.AttachedAt, p.Policy.RescheduledAt)
	}
	if p.Strategy().Manual {
		schedule.Window = 0 // a person may be late
	}
	return latest(schedule.Next(last, latest(now, p.slotFreeAt())), p.slotFreeAt())
}

// Blocked reports whether no rotation will start until a person acts.
func (p Plan) Blocked() bool {
	s, retiring := p.Secret, p.Secret.In(secret.Retiring)
	return s.Pending != nil && s.Pending.GaveUp && s.Pending.CancelledBy == nil || s.Restored != nil && s.Restored.GaveUp ||
		len(retiring) >= maxRetiring && !slices.ContainsFunc(retiring, func(c *secret.Credential) bool { return !c.Revocation.GaveUp })
}

// neededUntil returns [strategy.Request.NeededUntil].
func (p Plan) neededUntil(now time.Time) time.Time {
	if p.Policy.ID == "" || p.Policy.Disabled {
		return time.Time{}
	}
	next := p.Policy.Next(now, now)
	return next.Add(Grace(p.Policy, next))
}

// slotFreeAt returns when a new credential can be made without cutting an old
// one's grace short, or the wait for its consumers.
func (p Plan) slotFreeAt() time.Time {
	switch {
	case p.Strategy().Overlap != strategy.TwoSlots:
		return time.Time{}
	case waitsForNobody(p.Secret.Pending):
		return p.Secret.GraceUntil
	}
	_, heldUntil := p.slotHold()
	return latest(p.Secret.GraceUntil, heldUntil)
}

// RevokeAt returns when one of the secret's credentials may be revoked, or else what uses it.
func (p Plan) RevokeAt(c *secret.Credential) (at time.Time, usedBy string) {
	uses := secret.Uses{WaitForConsumers: p.Policy.WaitForConsumers.Std()}
	if r := p.Secret.Pending; r != nil {
		uses.Candidate, uses.Unanswered = r.CredentialID, r.Origin == catalog.MadeByTarget && r.Phase == catalog.Sent
	}
	if behind := p.Secret.CatchUp; behind != nil {
		uses.InStores = behind.Serving
	}
	return secret.RevokeAt(c, p.Secret.Credentials, uses)
}

// currentInDoubt reports whether a rotation may have overwritten the current password.
func (p Plan) currentInDoubt() bool {
	s := p.Secret
	return p.Strategy().Overlap == strategy.InPlace && (s.Pending.Reached(catalog.Sent) && !p.changesAnotherUser() || s.Recheck != nil && s.Recheck.CurrentInDoubt)
}

// changesAnotherUser reports whether the candidate is known to be for another user than the current value is.
func (p Plan) changesAnotherUser() bool {
	s := p.Secret
	live, next := s.Live(), s.Credential(s.Pending.CredentialID)
	if live == nil || next == nil || live.HandleDigest == "" || next.HandleDigest == "" || live.SharesHandle(next) {
		return false
	}
	return strings.HasPrefix(live.Issuer, p.Strategy().Type+" ") // another type may name the same user otherwise
}

// HoldsOnlyCopy reports whether erasing the secret could lose the one password that works.
func (p Plan) HoldsOnlyCopy() bool {
	return p.currentInDoubt() || p.Strategy().Overlap == strategy.InPlace && p.Secret.CatchUp != nil
}

// Grace returns the grace period of a version that is replaced at the given time.
func Grace(policy *catalog.Policy, at time.Time) time.Duration {
	switch {
	case policy.Grace != nil:
		return policy.Grace.Std()
	case policy.ID == "":
		return DefaultGrace
	default:
		return min(DefaultGrace, policy.Period(at))
	}
}

// graceFrom returns when a grace period that starts now would end. A pending rotation may set its own.
func (p Plan) graceFrom(now time.Time) time.Time {
	if r := p.Secret.Pending; r != nil && r.Grace != nil {
		return now.Add(r.Grace.Std())
	}
	grace := Grace(p.Policy, now)
	ends := now.Add(grace)
	// A default of one whole period, counted from a switch that comes a little
	// after its cron time, would hold each two-slot rotation up a little longer.
	if p.Policy.Grace == nil && p.Policy.Cron != "" && p.Strategy().Overlap == strategy.TwoSlots {
		if next := p.Policy.Next(now, now); next.Before(ends) && ends.Sub(next) < grace/10 {
			return next
		}
	}
	return ends
}

// GraceEnd returns when a version's grace ends, or zero for the current version.
func (p Plan) GraceEnd(v *catalog.Version) time.Time {
	ends := v.GraceEnds
	for _, limit := range p.Secret.GraceLimits {
		if v.Number <= limit.Through {
			ends = earliest(ends, limit.At)
		}
	}
	return ends
}

func latest(times ...time.Time) time.Time { return slices.MaxFunc(times, time.Time.Compare) }

func earliest(times ...time.Time) time.Time { return slices.MinFunc(times, time.Time.Compare) }
