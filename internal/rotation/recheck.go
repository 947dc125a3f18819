package rotation

import (
	"context"
	"errors"
	"slices"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
)

// A call that got no answer is taken to be able to land for lateWindow. Meanwhile
// the target and the stores are looked at once in recheckEvery.
const (
	lateWindow   = 15 * time.Minute
	recheckEvery = time.Minute
	maxLate      = 32
	// maxLatePasswords is small, as each may cost a failed login.
	maxLatePasswords = 4
)

// watchForLateWrites starts the rechecks, or makes them last longer.
func (d *Draft) watchForLateWrites(ctx context.Context) error {
	s := d.Secret
	if len(s.Stores) == 0 && d.Strategy().Overlap == strategy.Unlimited && s.Recheck == nil {
		return nil // a late call could undo nothing
	}
	current, err := d.Current(ctx)
	candidate, err2 := d.Candidate(ctx)
	if err := errors.Join(err, err2); err != nil {
		return err
	}
	sent := current // by a recheck
	if s.Recheck == nil {
		s.Recheck, sent = &catalog.Recheck{At: d.now().Add(recheckEvery)}, secret.Value{}
	}
	if s.Pending.Reached(catalog.Sent) {
		sent = candidate.Value
	}
	if err := d.keepLatePassword(ctx, sent); err != nil {
		return err
	}
	s.Recheck.Until = d.now().Add(lateWindow)
	values := []secret.Value{current, candidate.Value}
	for _, uri := range s.Stores {
		values = append(values, partFor(uri, current), partFor(uri, candidate.Value))
	}
	for _, v := range values {
		digest, err := d.digestParts(ctx, "", v.SecretParts())
		if late := s.Recheck.Values; err != nil {
			return err
		} else if !slices.Contains(late, digest) {
			s.Recheck.Values = slices.Concat(late[max(len(late)-maxLate+1, 0):], []string{digest})
		}
	}
	return nil
}

// keepLatePassword keeps a copy of a password that may yet overwrite a lone user's
// later one. It would then be the only one that logs in.
func (d *Draft) keepLatePassword(ctx context.Context, v secret.Value) error {
	s := d.Secret
	if d.Strategy().Overlap != strategy.InPlace || v.IsZero() {
		return nil
	}
	digest, err := d.digest(ctx, v.RevealText())
	name := "late_" + digest
	if err != nil || slices.Contains(s.Recheck.Passwords, name) {
		return err
	}
	if err := d.dropLatePasswords(ctx, maxLatePasswords-1); err != nil {
		return err
	}
	s.Recheck.Passwords = append(s.Recheck.Passwords, name)
	kept, err := catalog.Optional(d.SetAside(ctx, name)) // an earlier watch may have left this very one
	if err != nil {
		return err
	}
	if kept == nil {
		kept = d.newSetAside(name)
	}
	d.Change.Put(kept)
	kept.Value, err = d.engine.Catalog.SealCredential(ctx, s, kept.Number, strategy.Candidate{Credential: strategy.Credential{Value: v}})
	return err
}

// dropLatePasswords erases all but the newest few.
func (d *Draft) dropLatePasswords(ctx context.Context, keep int) error {
	for r := d.Secret.Recheck; r != nil && len(r.Passwords) > keep; r.Passwords = r.Passwords[1:] {
		if v, err := catalog.Optional(d.SetAside(ctx, r.Passwords[0])); err != nil {
			return err
		} else if v != nil {
			d.Change.Delete(v)
		}
	}
	return nil
}

func (d *Draft) latePasswords(ctx context.Context) (late []strategy.Candidate, err error) {
	for i := 0; d.Secret.Recheck != nil && i < len(d.Secret.Recheck.Passwords); i++ {
		v, err := d.SetAside(ctx, d.Secret.Recheck.Passwords[i])
		if err != nil {
			return nil, err
		}
		c, err := d.Unseal(ctx, v)
		if err != nil {
			return nil, err
		}
		late = append(late, c)
	}
	return late, nil
}

func (d *Draft) stopRechecks(ctx context.Context) error {
	err := d.dropLatePasswords(ctx, 0)
	d.Secret.Recheck = nil
	return err
}

// recheck repairs what a late write, or a cancelled change of a lone password, has undone.
// It ends with the first look after the window at which everything has answered.
func (r *run) recheck(ctx context.Context) error {
	s, now := r.Secret, r.now()
	sawStores := r.findLateWrites(ctx)
	settled, err := r.restoreCurrent(ctx)
	if callFailed(err) {
		s.LastError = r.Explain(ctx, err)
	} else if err != nil {
		return err
	}
	overdue := now.Sub(s.Recheck.Until)
	if overdue >= 0 && settled && sawStores {
		return r.stopRechecks(ctx)
	}
	s.Recheck.At = r.now().Add(min(max(overdue, recheckEvery), maxBackoff))
	s.Recheck.CurrentInDoubt = s.Recheck.CurrentInDoubt && !settled
	return nil
}

// findLateWrites notes the stores at which an unanswered write has landed on top of a later one.
// It reports whether it could look at them all.
func (r *run) findLateWrites(ctx context.Context) (sawAll bool) {
	s := r.Secret
	if s.Recheck == nil || s.Version == 0 || s.Purged || s.Pending.Reached(catalog.Published) {
		return true // nothing is left to repair, or the rotation's end writes to every store
	}
	current, err := r.Current(ctx)
	sawAll = err == nil
	for i := 0; i < len(s.Stores) && err == nil; i++ {
		uri := s.Stores[i]
		if s.CatchUp != nil && slices.Contains(s.CatchUp.Stores, uri) {
			continue
		}
		held, err := r.look(ctx, uri, current)
		if sawAll = sawAll && (err == nil || fault.Is(err, fault.NotFound)); err == nil && !held.Equal(current) {
			if digest, _ := r.digestParts(ctx, "", held.SecretParts()); slices.Contains(s.Recheck.Values, digest) {
				r.Record(catalog.StoreDrifted, scheduler(), catalog.Detail{Version: s.Version, URI: uri})
				r.Repair([]string{uri})
			}
		}
	}
	return sawAll
}

// restoreCurrent gives a target whose passwords are overwritten the current one again,
// if it no longer accepts it. It reports whether the doubt about that password is settled.
func (r *run) restoreCurrent(ctx context.Context) (settled bool, err error) {
	s, st := r.Secret, r.Strategy()
	if st.Overlap == strategy.Unlimited || s.Version == 0 || !st.Verifies && !s.Recheck.CurrentInDoubt {
		return true, nil
	}
	if s.Pending.Reached(catalog.Sent) && st.Overlap == strategy.InPlace {
		return false, nil // the rotation is meant to have overwritten it
	}
	opened, err := r.open(ctx, st, r.engine.NewCallID(), scheduler())
	if err != nil {
		return false, err
	}
	current := opened.request.Current
	if live := s.Live(); opened.identify(current.Value) == "" || !s.Recheck.CurrentInDoubt && (live == nil || s.IssuerOf(live) != st) {
		return true, nil // it is not this target's
	}
	if err := opened.ask(ctx, current.Value); !fault.Is(err, fault.Refused) {
		return err == nil, nil
	}
	err = r.write(ctx, "the target no longer accepts the current value; set it again", func(ctx context.Context) error {
		_, err := opened.target.Apply(ctx, opened.request, strategy.Candidate{Credential: current})
		return err
	})
	return err == nil, err
}
