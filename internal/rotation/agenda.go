package rotation

import (
	"context"
	"time"

	"keyturn/internal/catalog"
)

// task is one thing that a secret has to do.
type task struct {
	at time.Time
	do func(*run, context.Context) error
	// awaited tasks are those that a caller's request may wait for, and carry out
	// itself. None of them changes a target.
	awaited bool
}

// agenda lists all that the secret has to do, most urgent first. It is the one
// source both of the secret's timer and of a run's next step, so work cannot be
// owed without a timer, nor a timer set for nothing.
func (p plan) agenda(now time.Time) []task {
	s := p.s
	var tasks []task
	add := func(when bool, t task) {
		if when {
			tasks = append(tasks, t)
		}
	}
	// Work that waits for nothing is due since the secret's last timer, so that
	// an edit does not send it to the back of the queue.
	asap := now
	if !s.WakeAt.IsZero() {
		asap = earliest(now, s.WakeAt)
	}

	if r := s.Pending; r != nil {
		add(r.CancelledBy != nil, task{asap, (*run).cancel, true})
		add(!r.GaveUp, task{latest(asap, p.attemptAt()), (*run).attempt, r.Origin == catalog.Supplied})
	}
	if c := s.CatchUp; c != nil {
		add(true, task{latest(asap, c.RetryAt), (*run).catchUp, true})
	}
	add(len(s.Cuts) > 0, task{at: asap, do: (*run).spreadCut})
	for _, owed := range s.Revocations {
		revoke := func(r *run, ctx context.Context) error { return r.revokeWhenDue(ctx, owed) }
		add(p.mayRevoke(owed), task{at: latest(owed.At, owed.RetryAt), do: revoke})
	}

	if due := p.nextRotation(now); !due.IsZero() && s.Pending == nil {
		add(!p.strategy().Manual && len(s.Revocations) < maxOwed, task{at: due, do: (*run).start})
		if n, ok := p.nextNotice(due, now); ok {
			add(true, task{at: n.at, do: func(r *run, _ context.Context) error { return r.give(n) }})
		}
	}
	add(s.Deleted() && !s.Buried && !p.holdsOnlyCopy(), task{at: s.DeletedAt.Add(recoverableFor), do: (*run).bury})
	add(s.Buried && s.Pending == nil && len(s.Revocations) == 0, task{at: asap, do: (*run).purge})
	return tasks
}

// attemptAt returns when the pending rotation may next be tried.
func (p plan) attemptAt() time.Time {
	r := p.s.Pending
	if r.Candidate == nil && !r.Force {
		return latest(r.RetryAt, p.slotFreeAt())
	}
	return r.RetryAt
}

// mayRevoke reports whether only its time holds a revocation back.
func (p plan) mayRevoke(owed *catalog.Revocation) bool {
	inStore := owed.InStore && p.s.CatchUp != nil
	return !owed.GaveUp && !owed.Held && !owed.Staged && !inStore
}

// wakeAt returns the secret's timer, or zero if it has nothing to do.
func (p plan) wakeAt(now time.Time) time.Time {
	if until := p.s.Lease.Until; !until.IsZero() {
		return until // in case its holder dies
	}
	var wake time.Time
	for _, t := range p.agenda(now) {
		if wake.IsZero() || t.at.Before(wake) {
			wake = t.at
		}
	}
	return wake
}
