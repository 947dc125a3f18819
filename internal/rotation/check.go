package rotation

import (
	"context"
	"fmt"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
)

// checkTimeout leaves time to answer before API Gateway gives up.
const checkTimeout = 20 * time.Second

// Check asks whether a rotation would work.
type Check struct {
	Path secret.Path
	// Strategy, unless it is nil, is tried in place of the saved one. The secret
	// then need not exist.
	Strategy settings.Object
	// Permit judges that strategy, as it would for a put.
	Permit func(strategy.Traits) error
}

// Finding is what a check has found.
type Finding struct {
	// Problem is "" if there is none.
	Problem string
	// Untried means that there is a target, and no way to ask it short of rotating.
	Untried bool
}

// Check tries a strategy, and writes nothing but audit events. What is wrong
// with the target is a finding: an error is about the request itself.
func (e *Engine) Check(ctx context.Context, by catalog.Actor, check Check) (found Finding, err error) {
	d, err := e.draftForPut(ctx, by.Tenant, Put{Path: check.Path, MustExist: check.Strategy == nil})
	if err != nil {
		return found, err
	}
	if check.Strategy != nil { // on a draft that is never saved
		if d.s.Strategy, _, err = d.parseStrategy(ctx, check.Strategy); err != nil {
			return found, fmt.Errorf("strategy.%w", err)
		}
		if err := check.Permit(d.s.Strategy.Traits); err != nil {
			return found, err
		}
	}
	st, err := d.open(ctx, d.strategy(), e.newCallID(), by)
	if err != nil {
		return found, err
	}
	problem := e.Catalog.CheckClaims(ctx, d.s, d.claims())
	if problem == nil {
		found.Untried, problem = st.check(ctx)
	} else if !fault.Is(problem, fault.Conflict) {
		return found, problem
	}
	if problem != nil {
		found.Problem = fmt.Sprintf("%s: %.1000s", check.Path, redact(problem, st.request.Current.Value))
	}

	// The target has been asked, so this is recorded even if the caller has gone.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), saveTimeout)
	defer cancel()
	ch := e.Catalog.Change()
	ch.Record(catalog.Event{
		Type: catalog.StrategyChecked, Actor: by, Path: check.Path, Strategy: d.strategy().Type,
		Detail: catalog.Detail{Subject: st.traits.Target, Error: found.Problem},
	})
	return found, ch.Commit(ctx)
}

func (st *driver) check(ctx context.Context) (untried bool, problem error) {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	if checker, ok := st.impl.(strategy.Checker); ok {
		return false, checker.Check(ctx, st.request)
	}
	if st.target == nil && !st.traits.Manual { // a value is made, and thrown away
		_, problem = st.impl.Stage(ctx, st.request)
	}
	return st.target != nil, problem
}
