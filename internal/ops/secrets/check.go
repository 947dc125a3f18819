package secrets

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
)

// checkTimeout leaves time to answer before API Gateway gives up.
const checkTimeout = 20 * time.Second

// maxFindings bounds the lines of a problem, and of a warning.
const maxFindings = 200

// Check asks whether a rotation would work.
type Check struct {
	Path secret.Path
	// Strategy, unless it is nil, is tried in place of the saved one. The secret
	// then need not exist.
	Strategy settings.Object
	Rights   Rights
}

// Finding is what a check has found.
type Finding struct {
	// Problem is what would stop a rotation, with a line for each cause, or "".
	Problem string
	// Warning has a line for each thing that could not be tried, and for each risk.
	Warning string
}

// Check tries a strategy, and writes nothing but audit events. What is wrong
// with the target is a finding: an error is about the request itself.
func (svc *Service) Check(ctx context.Context, by catalog.Actor, check Check) (found Finding, err error) {
	d, impl, request, err := svc.openToTry(ctx, by, check)
	if err != nil {
		return found, err
	}
	problem := check.Rights.hideOwner(svc.catalog.CheckClaims(ctx, d.Secret, d.Claims()))
	var warnings []string
	if problem == nil {
		warnings, problem = tryAll(ctx, d, impl, request)
	} else if !fault.Is(problem, fault.Conflict) {
		return found, problem
	}

	// The target has been asked, so this is recorded even if the caller has gone.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), rotation.SaveTimeout)
	defer cancel()
	if problem != nil {
		found.Problem = fmt.Sprintf("%s: %s", check.Path, strings.Join(explainEach(ctx, d, causes(problem)), "\n"))
	}
	var risks []error
	for _, warning := range warnings {
		risks = append(risks, errors.New(warning))
	}
	found.Warning = strings.Join(explainEach(ctx, d, risks), "\n")
	return found, svc.catalog.Record(ctx, catalog.Event{
		Type: catalog.StrategyChecked, Actor: by, Path: check.Path, Strategy: d.Strategy().Type,
		Detail: catalog.Detail{Subject: d.Strategy().Target, Error: fmt.Sprintf("%.1000s", found.Problem)},
	})
}

// openToTry returns the strategy that a check names, on a draft that is never saved.
func (svc *Service) openToTry(ctx context.Context, by catalog.Actor, check Check) (*rotation.Draft, strategy.Strategy, strategy.Request, error) {
	put := Put{Path: check.Path, MustExist: check.Strategy == nil, Rights: check.Rights}
	d, err := svc.engine.Draft(ctx, svc.forPut(by.Tenant, put))
	if err == nil && d.Secret.Template != nil {
		err = rotation.ErrTemplate(check.Path)
	}
	if err == nil && check.Strategy != nil {
		d.Secret.Strategy, err = (&putting{svc: svc, Draft: d, put: put, by: by}).parseStrategy(ctx, check.Strategy)
	}
	if err != nil {
		return nil, nil, strategy.Request{}, err
	}
	impl, request, err := d.Open(ctx, by)
	return d, impl, request, err
}

// tryAll asks the target and the stores side by side, so that neither uses up the other's time.
func tryAll(ctx context.Context, d *rotation.Draft, impl strategy.Strategy, request strategy.Request) ([]string, error) {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	var (
		group    sync.WaitGroup
		untried  []string
		inStores error
	)
	group.Go(func() {
		inStores = fault.Contain(func() (err error) { untried, err = d.TryStores(ctx); return err })
	})
	warnings, problem := try(ctx, impl, request)
	group.Wait()
	return append(warnings, untried...), errors.Join(problem, inStores)
}

func try(ctx context.Context, impl strategy.Strategy, request strategy.Request) (warnings []string, problem error) {
	if checker, ok := impl.(strategy.ValueChecker); ok {
		if problem = checker.CheckValue(request.Current.Value); problem != nil {
			return
		}
	}
	if checker, ok := impl.(strategy.Checker); ok {
		return checker.Check(ctx, request)
	}
	if _, hasTarget := impl.(strategy.Target); hasTarget {
		return []string{"only the settings were checked, as any call to this target would rotate the secret"}, nil
	}
	if !impl.Traits().Manual { // a value is made, and thrown away
		_, problem = impl.Stage(ctx, request)
	}
	return nil, problem
}

// causes takes an [errors.Join] apart. An error that adds words of its own stays whole.
func causes(err error) (all []error) {
	if err == nil {
		return nil
	}
	joined, ok := err.(interface{ Unwrap() []error })
	if !ok || fmt.Sprint(errors.Join(joined.Unwrap()...)) != err.Error() {
		return []error{err}
	}
	for _, cause := range joined.Unwrap() {
		all = append(all, causes(cause)...)
	}
	return all
}

// explainEach returns one line for each finding, with none of the secret's values in it.
func explainEach(ctx context.Context, d *rotation.Draft, findings []error) (lines []string) {
	for i, finding := range findings {
		if i == maxFindings {
			return append(lines, fmt.Sprintf("and %d more", len(findings)-i))
		}
		lines = append(lines, strings.TrimPrefix(d.Explain(ctx, finding), string(d.Secret.Path)+": "))
	}
	return lines
}
