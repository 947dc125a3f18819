package rotation

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"keyturn/internal/catalog"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
)

// VersionHeld returns the version of the secret that a report counts as holding, or 0.
// A silent consumer whose version was replaced before it lapsed may only be frozen,
// so its report stands for as long as that version's credential does.
func (d *Draft) VersionHeld(ctx context.Context, r *catalog.Report) (int, error) {
	s, number := d.Secret, r.Holds[d.Secret.Path.Base()]
	switch {
	case number == 0, r.SeenAt.Before(s.CreatedAt): // it may be about an earlier secret at this path
		return 0, nil
	case r.LapsesAt().After(d.now()):
		return number, nil
	case r.TTL > 0, number >= s.Version:
		return 0, nil
	}
	replacedAt, err := d.replacedAt(ctx, number)
	if err != nil || replacedAt.After(r.LapsesAt()) {
		return 0, err
	}
	v, err := d.Version(ctx, number)
	if err != nil || v.Expired && s.Credential(v.CredentialID) == nil {
		return 0, err
	}
	return number, nil
}

func (d *Draft) replacedAt(ctx context.Context, number int) (time.Time, error) {
	next, err := d.Version(ctx, number+1)
	if err != nil {
		return time.Time{}, err
	}
	return next.CreatedAt, nil
}

// reporters names the consumers that say they hold one of these versions.
func (d *Draft) reporters(ctx context.Context, versions ...int) (names []string, err error) {
	reports, err := d.engine.Catalog.Reports(ctx, d.Secret.Tenant, d.Secret.Path.Dir())
	for _, r := range reports {
		if !slices.Contains(versions, r.Holds[d.Secret.Path.Base()]) {
			continue
		}
		if held, err := d.VersionHeld(ctx, r); err != nil {
			return nil, err
		} else if held > 0 {
			names = append(names, r.Name)
		}
	}
	return names, err
}

// UsesAtTarget asks the target that issued a retiring credential who still uses it. If it has a way
// to tell and that fails, the failure is the one use, and answered is false. It needs no lease.
func (d *Draft) UsesAtTarget(ctx context.Context, c *secret.Credential) (uses []strategy.Use, answered bool, err error) {
	issuer := d.Secret.IssuerOf(c)
	if issuer == nil || c.LastVersion() == 0 {
		return nil, true, nil
	}
	uses, err = d.askForUses(ctx, issuer, c)
	if callFailed(err) {
		why := strings.TrimPrefix(d.Explain(ctx, err), string(d.Secret.Path)+": ")
		return []strategy.Use{{Name: printable("unknown, as the target could not tell: " + why)}}, false, nil
	}
	for i := range uses {
		uses[i].Name = printable(uses[i].Name)
	}
	return uses, true, err
}

func (d *Draft) askForUses(ctx context.Context, issuer *catalog.Strategy, c *secret.Credential) ([]strategy.Use, error) {
	if st, err := d.instantiate(ctx, issuer); err != nil {
		return nil, err
	} else if _, tells := st.impl.(strategy.UseReporter); !tells {
		return nil, nil
	}
	st, err := d.open(ctx, issuer, c.Revocation.CallID, scheduler())
	if err != nil {
		return nil, err
	}
	handle, err := d.Handle(ctx, c)
	if err != nil {
		return nil, err
	}
	replacedAt, err := d.replacedAt(ctx, c.LastVersion())
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	uses, err := st.impl.(strategy.UseReporter).Uses(ctx, st.request, handle, replacedAt)
	if err != nil {
		return nil, callError{err}
	}
	return uses, nil
}

// printable makes a name that a target's client has chosen fit for an event and a terminal.
func printable(name string) string {
	return fmt.Sprintf("%.300s", strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, name))
}
