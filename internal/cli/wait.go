package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"keyturn/internal/client"
	"keyturn/internal/wire"
)

// The states of a rotation or a job.
const (
	pending   = "pending"
	succeeded = "success"
)

// outage is how long a wait outlasts a server that has stopped answering.
const outage = time.Minute

// waiting adds the flags of a command whose work may go on after its answer.
func waiting(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().Bool("no-wait", false, "return once the request is accepted")
	cmd.Flags().Var(new(durationFlag), "timeout", "stop waiting after this long, and fail; the work goes on")
	if cmd.Flag("wait-for-consumers") != nil {
		cmd.MarkFlagsMutuallyExclusive("no-wait", "wait-for-consumers")
	}
	return cmd
}

func (s *session) waits() bool {
	noWait, _ := s.cmd.Flags().GetBool("no-wait")
	return !noWait
}

// poll looks, less and less often, until the work is over or --timeout has passed.
func (s *session) poll(what string, look func(*session) (over bool, err error)) error {
	bounded := *s
	if limit := s.cmd.Flag("timeout").Value.(*durationFlag).Std(); limit > 0 {
		var cancel context.CancelFunc
		bounded.ctx, cancel = context.WithTimeout(s.ctx, limit)
		defer cancel()
	}
	answered := time.Now()
	for pause := 10 * time.Millisecond; ; pause = min(pause*3/2, time.Second) {
		over, err := look(&bounded)
		switch {
		case err == nil && over:
			return nil
		case err == nil:
			answered = time.Now()
		case bounded.ctx.Err() == nil && (!client.Passing(err) || time.Since(answered) > outage):
			return fmt.Errorf("lost sight of %s, which goes on: %w", what, err)
		}
		select {
		case <-bounded.ctx.Done():
			return withHint(fmt.Errorf("stopped waiting for %s, which goes on", what), "keyturn history shows how it ends")
		case <-time.After(pause):
		}
	}
}

// await follows a rotation until it has succeeded, or used up its attempts.
func (s *session) await(r *wire.Rotation) error {
	if r.Status != pending {
		return nil
	}
	told := r.Attempts
	if r.Error != nil && s.cmd.Name() != "retry" { // whose caller knows
		s.note("waiting for %s, whose last attempt failed: %s", r.ID, *r.Error)
	}
	return s.poll("the rotation "+r.ID, func(s *session) (bool, error) {
		err := s.get("/v1/rotations/"+r.ID, r)
		if r.Status == pending && r.Error != nil && r.Attempts > told {
			told = r.Attempts
			s.note("attempt %d failed, and will be retried even if you stop waiting: %s", told, *r.Error)
		}
		return r.Status != pending, err
	})
}

func failureOf(r wire.Rotation) error {
	if r.Status == succeeded {
		return nil
	}
	return withHint(errors.New("the rotation "+r.ID+" failed: "+cell(r.Error)),
		"once the cause is mended, keyturn retry %s; to give up, keyturn cancel %[1]s", r.Path)
}

// finish waits for a rotation unless told not to, and makes its outcome the command's.
func (s *session) finish(r wire.Rotation) error {
	if r.Status == pending && !s.waits() {
		return s.done(r, "the rotation %s of %s is under way", r.ID, r.Path)
	}
	err := s.await(&r)
	if err == nil {
		err = failureOf(r)
	}
	if err == nil {
		err = s.awaitConsumers(r)
	}
	if err != nil {
		return s.failed(r, err)
	}
	if s.given("grace") && s.cmd.Flag("grace").Value.String() == "0" && s.waits() {
		defer s.awaitRevocations(r)
	}
	return s.done(r, "%s is now at version %s", r.Path, cell(r.NewVersion))
}

// awaitRevocations follows the end of the old credentials after a rotation with no grace, as after a leak.
// The exit status stays that of the rotation.
func (s *session) awaitRevocations(r wire.Rotation) {
	var d wire.Description
	err := s.poll("the revocation", func(s *session) (bool, error) {
		d = wire.Description{}
		err := s.get("/v1/status/"+string(r.Path), &d)
		return !slices.ContainsFunc(d.Revocations, func(owed wire.Revocation) bool { return isDue(owed) && !failing(owed) }) || d.Status == wire.StatusError, err
	})
	if i := slices.IndexFunc(d.Revocations, failing); i >= 0 {
		err = errors.New(*d.Revocations[i].Error)
	}
	if err != nil || len(d.Revocations) > 0 {
		s.note("warning: an old credential may still work: %v", cmp.Or(err, errors.New("it has yet to be revoked")))
		s.note("hint: keyturn credentials %s shows how it stands", r.Path)
	}
}
