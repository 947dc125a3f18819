package sqluser

import (
	"context"
	"errors"
	"fmt"

	"keyturn/internal/fault"
	"keyturn/internal/strategy"
)

// selfServed reports whether a lone user changes its own password. One whose
// admin is this very secret does: after a lost reply, the current value would
// lock that admin out.
func (t *target) selfServed(r strategy.Request) bool {
	return t.inPlace() && (t.config.Admin == nil || t.config.Admin.Secret == string(r.Path))
}

func errNoLogin() error {
	return fault.Invalid.Errorf("with no admin, the user must log in to change its own password; " +
		"give its username and password as data, or name an admin")
}

// rehearse verifies the current credential before it is overwritten. Whatever
// fails now would fail afterwards too, when readers have nothing that works.
// A wrong password is the exception, as the rotation mends that.
func (t *target) rehearse(ctx context.Context, r strategy.Request) error {
	if current, err := t.userIn(r.Current.Value); err == nil && t.config.Verify {
		if err := t.try(ctx, current); err != nil && !errors.Is(err, ErrPassword) {
			return stoppedShort(err)
		}
	}
	return nil
}

func stoppedShort(err error) error {
	return fault.Unavailable.Errorf("nothing was changed, as the current credential fails verification: %w", err)
}

// changeOwn logs in with whichever password the server holds: the current one,
// this candidate after a lost reply, or that of a cancelled rotation.
func (t *target) changeOwn(ctx context.Context, r strategy.Request, next user) error {
	current, err := t.userIn(r.Current.Value)
	if err != nil {
		return fault.Unavailable.Errorf("%w", errNoLogin())
	}
	first := t.changeAs(ctx, current, next)
	if !errors.Is(first, ErrPassword) {
		return first
	}
	if err := t.as(next)(ctx, func(Session) error { return nil }); !errors.Is(err, ErrPassword) {
		return err
	}
	for _, abandoned := range r.Abandoned {
		if earlier, err := t.userIn(abandoned.Value); err == nil {
			if err := t.changeAs(ctx, earlier, next); !errors.Is(err, ErrPassword) {
				return err
			}
		}
	}
	return first
}

func (t *target) changeAs(ctx context.Context, from, to user) error {
	if t.config.VerifyQuery != "" || from.Host != "" { // else the login below is rehearsal enough
		if err := t.try(ctx, from); err != nil {
			return stoppedShort(err)
		}
	}
	return t.as(from)(ctx, func(s Session) error {
		if err := s.SetOwnPassword(ctx, to.password); err != nil {
			return fmt.Errorf("have %q set its own password: %w", to.Name, err)
		}
		return nil
	})
}
