package awsiam

import (
	"cmp"
	"context"
	"fmt"

	"keyturn/internal/strategy"
)

// noKey is an id that no key has: AWS's are in base 32, which has no zero.
const noKey = "AKIA0000000000000000"

// Check implements [strategy.Checker].
func (u *user) Check(ctx context.Context, r strategy.Request) ([]string, error) {
	warnings := []string{"iam:CreateAccessKey was not tried, as it has no harmless form"}
	a, err := u.signIn(ctx)
	if err != nil {
		return warnings, err
	}
	keys, err := u.list(ctx, a)
	if err != nil {
		return warnings, err
	}
	return append(warnings, u.lookAtUses(ctx, a, keys)...), u.check(ctx, a, r)
}

func (u *user) check(ctx context.Context, a *account, r strategy.Request) error {
	// IAM judges the permission first, and only then finds that there is no such key.
	if err := cmp.Or(u.deactivate(ctx, a, noKey), u.delete(ctx, a, noKey)); err != nil {
		return err
	}
	current, err := u.keyIn(r.Current.Value)
	if err != nil { // with no key of its own, the secret needs a free slot
		_, err := u.Stage(ctx, r)
		return err
	}
	if err := u.verifyOnce(ctx, a, current); err != nil {
		return fmt.Errorf("the current value: %w", err)
	}
	return nil
}
