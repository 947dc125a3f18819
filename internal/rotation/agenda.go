package rotation

import (
	"context"
	"slices"
	"strings"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/secret"
)

// task is one thing that a secret has to do.
type task struct {
	at time.Time
	do func(*run, context.Context) error
	// awaited tasks are those that a caller's request may wait for, and carry out
	// itself. None of them changes a target.
	awaited bool
	// formerTarget is the target that it calls, if the secret has since moved away from it.
	formerTarget string
}

// agenda lists all that the secret has to do, most urgent first. It is the one
// source both of the secret's timer and of a run's next step, so work cannot be
// owed without a timer, nor a timer set for nothing.
func (p Plan) agenda(now time.Time) (tasks []task) {
	s := p.Secret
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

	add(slices.ContainsFunc(s.Credentials, (*secret.Credential).Ended), task{at: asap, do: (*run).archiveEnded})
	if held := s.Restored; held != nil {
		add(!held.GaveUp, task{at: latest(asap, held.RetryAt), do: (*run).checkRestored, awaited: true})
		if !held.GaveUp || !s.Deleted() { // a deleted one has dropped all its outside work by then
			return tasks
		}
	}
	if r := s.Pending; r != nil {
		add(r.CancelledBy != nil, task{at: asap, do: (*run).cancel, awaited: true})
		given := r.Origin == catalog.Supplied || r.URI != "" // a write by URI may repeat a stuck candidate
		add(!r.GaveUp, task{at: latest(asap, p.attemptAt()), do: (*run).attempt, awaited: given})
	}
	if s.Recheck != nil {
		add(s.Pending == nil || s.Pending.GaveUp, task{at: s.Recheck.At, do: (*run).recheck})
	}
	if s.CatchUp != nil {
		add(!p.currentInDoubt(), task{at: latest(asap, s.CatchUp.RetryAt), do: (*run).catchUp, awaited: true})
	}
	add(len(s.GraceLimits) > 0, task{at: asap, do: (*run).spreadGraceLimit})

	retiring, owes := s.In(secret.Retiring), false
	for _, c := range retiring {
		at, usedBy := p.RevokeAt(c)
		if hold := c.Revocation.Hold; hold.InForce() {
			at = earliest(at, latest(hold.LookAt, c.GraceEnds))
		}
		t := task{at: latest(at, c.Revocation.RetryAt), do: func(r *run, ctx context.Context) error { return r.revokeWhenDue(ctx, c) }}
		if c.Target != p.Strategy().Target {
			t.formerTarget = c.Target
		}
		add(usedBy == "" && !c.Revocation.GaveUp, t)
		owes = owes || usedBy == ""
	}

	if due := p.NextRotation(now); !due.IsZero() && s.Pending == nil {
		add(!p.Strategy().Manual && len(retiring) < maxRetiring, task{at: due, do: (*run).start})
		n, ok := p.nextNotice(due, now)
		add(ok, task{at: n.at, do: n.send})
	}
	tasks = append(tasks, p.storeTasks(asap)...)
	add(s.Deleted() && !s.Purged && !p.HoldsOnlyCopy(), task{at: s.DeletedAt.Add(RecoverableFor), do: (*run).purge})
	add(s.Purged && s.Pending == nil && !owes, task{at: asap, do: (*run).erase})
	return tasks
}

// attemptAt returns when the pending rotation may next be tried.
func (p Plan) attemptAt() time.Time {
	r := p.Secret.Pending
	if r.Phase == catalog.Begun && !r.Force {
		return latest(r.RetryAt, p.slotFreeAt())
	}
	return r.RetryAt
}

// timer returns when the secret next has something to do, or zero, and in which lane.
func (p Plan) timer(now time.Time) (at time.Time, lane string) {
	var next task
	for _, t := range p.agenda(now) {
		if next.do == nil || next.at.After(now) && t.at.Before(next.at) {
			next = t
		}
	}
	if until := p.Secret.Lease.Until; !until.IsZero() {
		next.at = until // in case its holder dies
	}
	return next.at, p.lane(next)
}

// lane names the outside systems that a task waits on. Workers are shared out by
// lane, so that a target which hangs delays only the work that needs it.
func (p Plan) lane(t task) string {
	s, target := p.Secret, p.Strategy().Target
	switch {
	case t.formerTarget != "":
		return s.Tenant + " " + t.formerTarget
	case target != "" || len(s.Via) > 0:
		return strings.Join(append([]string{s.Tenant, target}, s.Via...), " ")
	default:
		return ""
	}
}
