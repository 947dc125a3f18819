package rotation

import (
	"context"
	"slices"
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

// plan is a secret beside its policy, from which its times follow. It does no I/O.
type plan struct {
	s *catalog.Secret
	// policy is never nil. Its ID is "" if the secret has none.
	policy *catalog.Policy
}

// termsOf returns a policy, or the default terms if the id is "" or was deleted.
func (e *Engine) termsOf(ctx context.Context, tenant, id string) (*catalog.Policy, error) {
	if id != "" {
		p, err := catalog.Optional(e.Catalog.Policies(tenant).Get(ctx, id))
		if p != nil || err != nil {
			return p, err
		}
	}
	return &catalog.Policy{MaxAttempts: DefaultMaxAttempts, RetryBackoff: DefaultRetryBackoff}, nil
}

// strategy returns the secret's own strategy, or the one that its policy implies.
func (p plan) strategy() *catalog.Strategy {
	switch {
	case p.s.Strategy != nil:
		return p.s.Strategy
	case p.policy.AutoGenerate:
		return &catalog.Strategy{Type: "generate"}
	default:
		return &catalog.Strategy{Type: "manual", Traits: strategy.Traits{Manual: true}}
	}
}

// maker returns the strategy that a MadeAt field stands for.
func (p plan) maker(madeAt string) *catalog.Strategy {
	for _, former := range p.s.Former {
		if madeAt == former.Identity() {
			return former
		}
	}
	return p.strategy()
}

// nextRotation returns when the next rotation is due, or zero if none is.
func (p plan) nextRotation(now time.Time) time.Time {
	s, schedule := p.s, p.policy.Schedule
	switch {
	case s.Deleted(), s.Source != nil, p.policy.Disabled:
		return time.Time{}
	case !s.DueAt.IsZero():
		return s.DueAt
	case s.Version == 0 && s.SkippedAt.IsZero():
		return s.CreatedAt
	case p.policy.ID == "":
		return time.Time{}
	}
	last := latest(s.RotatedAt, s.SkippedAt)
	if schedule.Cron != "" {
		last = latest(last, s.AttachedAt, p.policy.RescheduledAt)
	}
	if p.strategy().Manual {
		schedule.Window = 0 // a person's turn does not lapse
	}
	return latest(schedule.Next(last, latest(now, p.slotFreeAt())), p.slotFreeAt())
}

// slotFreeAt returns when a new credential can be made without cutting an old
// one's grace short.
func (p plan) slotFreeAt() time.Time {
	if p.strategy().Overlap == strategy.TwoSlots {
		return p.s.GraceUntil
	}
	return time.Time{}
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

// graceFrom returns when the grace that the pending rotation gives would end.
func (p plan) graceFrom(now time.Time) time.Time {
	if asked := p.s.Pending.Grace; asked != nil {
		return now.Add(asked.Std())
	}
	grace := Grace(p.policy, now)
	ends := now.Add(grace)
	// A default of one whole period, counted from a switch that comes a little
	// after its cron time, would hold each two-slot rotation up a little longer.
	if p.policy.Grace == nil && p.policy.Cron != "" && p.strategy().Overlap == strategy.TwoSlots {
		if next := p.policy.Next(now, now); next.Before(ends) && ends.Sub(next) < grace/10 {
			return next
		}
	}
	return ends
}

// graceEnd returns when a replaced version's grace ends, with any cut counted.
func (p plan) graceEnd(v *catalog.Version) time.Time {
	ends := v.GraceEnds
	for _, cut := range p.s.Cuts {
		if v.Number <= cut.Through {
			ends = earliest(ends, cut.At)
		}
	}
	return ends
}

func latest(times ...time.Time) time.Time { return slices.MaxFunc(times, time.Time.Compare) }

func earliest(times ...time.Time) time.Time { return slices.MinFunc(times, time.Time.Compare) }
