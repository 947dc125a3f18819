package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"keyturn/internal/wire"
)

// stuckRotation returns the rotation with this id, or the one that holds up the secret at this path.
func (s *session) stuckRotation(target string) (r wire.Rotation, err error) {
	if _, err := pathIn(target); err != nil {
		return r, err
	}
	if strings.HasPrefix(target, "rot_") && !strings.Contains(target, "/") && s.get("/v1/rotations/"+target, &r) == nil {
		return r, nil
	}
	var d wire.Description
	if err := s.get("/v1/status/"+target, &d); err != nil {
		return r, err
	}
	if d.LastRotationID == nil {
		return r, withHint(fmt.Errorf("%s has had no rotation", target), "keyturn rotate %s begins one", target)
	}
	err = s.get("/v1/rotations/"+*d.LastRotationID, &r)
	// If a revocation is what fails, it may be an older rotation's.
	isCause := func(owed wire.Revocation) bool { return failing(owed) && *owed.Error == cell(d.LastError) }
	if i := slices.IndexFunc(d.Revocations, isCause); err == nil && r.Status != pending && i >= 0 {
		err = s.get("/v1/rotations/"+d.Revocations[i].RotationID, &r)
	}
	return r, err
}

func failing(owed wire.Revocation) bool { return owed.Error != nil }

func retryCommand() *cobra.Command {
	return waiting(reporting(&cobra.Command{
		Use: "retry PATH|ID", Short: "Try a failed rotation or revocation again",
		Long:    "Try a failed rotation again now, with the same new value. It also restarts a failed revocation, or a copy to a store.",
		Example: "  keyturn retry shop/prod/DB",
	}, func(s *session, args []string) error {
		r, err := s.stuckRotation(args[0])
		if err == nil {
			err = s.post("/v1/rotations/"+r.ID+"/retry", nil, &r)
		}
		switch {
		case err != nil:
			return err
		case r.Status == pending:
			return s.finish(r)
		case !s.waits():
			return s.done(r, "trying again what %s left undone", r.ID)
		}
		return s.awaitLeftovers(r)
	}))
}

// awaitLeftovers follows the revocations and copies that a finished rotation still owes.
func (s *session) awaitLeftovers(r wire.Rotation) error {
	var failure error
	told := false
	err := s.poll("what "+r.ID+" left undone", func(s *session) (bool, error) {
		var d wire.Description
		err := s.get("/v1/status/"+string(r.Path), &d)
		owed := slices.DeleteFunc(d.Revocations, func(owed wire.Revocation) bool { return owed.RotationID != r.ID })
		if i := slices.IndexFunc(owed, failing); i >= 0 {
			failure = fmt.Errorf("the revocation failed again: %s", *owed[i].Error)
		}
		if len(d.StoresBehind) > 0 && !told {
			told = true
			s.note("waiting for %s to take the current value", joined(d.StoresBehind))
		}
		return failure != nil || len(d.StoresBehind) == 0 && !slices.ContainsFunc(owed, isDue), err
	})
	if err = cmp.Or(err, failure); err != nil {
		return s.failed(r, err)
	}
	return s.done(r, "%s has caught up", r.Path)
}

func isDue(owed wire.Revocation) bool { return owed.At != nil && owed.At.Before(time.Now()) }

func cancelCommand() *cobra.Command {
	return waiting(reporting(&cobra.Command{
		Use: "cancel PATH|ID", Short: "Give up a rotation, or a revocation that fails",
		Long:    "Give up a rotation, or a revocation that fails. If the new value may have reached its target, Keyturn keeps it:\nkeyturn get PATH --rotation ID prints it.",
		Example: "  keyturn cancel shop/prod/DB",
	}, func(s *session, args []string) error {
		before, err := s.stuckRotation(args[0])
		if err != nil {
			return err
		}
		var r wire.Rotation
		if err = s.post("/v1/rotations/"+before.ID+"/cancel", nil, &r); err == nil && s.waits() {
			err = s.await(&r)
		}
		switch {
		case err != nil:
			return err
		case r.Status == pending:
			return s.done(r, "the rotation %s will be cancelled when its call ends", r.ID)
		case before.Status == r.Status && cell(before.Error) == cell(r.Error):
			return s.done(r, "gave up the revocation that %s owed; that credential may still work, so end it yourself", r.ID)
		case r.Status == succeeded:
			return s.done(r, "it was too late to go back: %s is now at version %s", r.Path, cell(r.NewVersion))
		}
		return s.done(r, "cancelled the rotation %s; %s stays at version %d", r.ID, r.Path, r.OldVersion)
	}))
}
