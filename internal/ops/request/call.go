// Package request is what every operation knows of the request that it serves: who
// asks, what the gate has allowed them, and which page they want.
package request

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"keyturn/internal/access"
	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/parallel"
	"keyturn/internal/secret"
)

// Call is one request on its way through an operation.
type Call struct {
	Gate *access.Gate
	Who  access.Request
	// AnyOf has the actions of which the operation needs one.
	AnyOf []access.Action
	// By is empty until the gate has let the request in. No change commits without it.
	By catalog.Actor

	// Path and ID name what the request is about, if its body does not.
	Path secret.Path
	ID   string
	// IdempotencyKey may be "".
	IdempotencyKey string
	// Listing names the listing that Cursor belongs to, and Limit is the size of a page.
	Listing, Cursor string
	Limit           int

	// Idle says that the operation only waits from now on, so that it does not count as load.
	Idle func()

	// Unfinished is set by an operation whose work goes on after its answer.
	Unfinished bool
	allowed    bool
}

// Run calls an operation, and withholds the answer of one that did not ask the gate.
func (c *Call) Run(ctx context.Context, operation func() (any, error)) (any, error) {
	reply, err := operation()
	switch {
	case c.allowed, fault.Is(err, fault.Denied):
		return reply, err
	case err == nil:
		return nil, errors.New(c.Who.Route + " did not ask the gate")
	default:
		// It failed before it could name a path. One who has the right nowhere is
		// told that, and nothing about what exists.
		return nil, cmp.Or(c.Gate.Screen(ctx, c.Who, access.Need{AnyOf: c.AnyOf, Within: true}), err)
	}
}

// Decided takes the outcome of a call to the gate that authorizes by itself.
func (c *Call) Decided(err error) error {
	c.allowed = err == nil
	return err
}

// Need asks the gate for a right.
func (c *Call) Need(ctx context.Context, need access.Need) (err error) {
	c.By, err = c.Gate.Authorize(ctx, c.Who, need)
	return c.Decided(err)
}

// Allow asks for the operation's own right on a path.
func (c *Call) Allow(ctx context.Context, path secret.Path) error {
	return c.Need(ctx, access.Need{AnyOf: c.AnyOf, Path: path})
}

// AllowAnywhere asks for the operation's own right on any path at all.
func (c *Call) AllowAnywhere(ctx context.Context) error {
	return c.Need(ctx, access.Need{AnyOf: c.AnyOf, Within: true})
}

// AllowAlso asks for a further right.
func (c *Call) AllowAlso(ctx context.Context, action access.Action, path secret.Path) error {
	return c.Need(ctx, access.Need{AnyOf: []access.Action{action}, Path: path})
}

// AllowEach is for a request that has been let in on a prefix. A policy decision
// point may allow that, and not all that is under it.
func (c *Call) AllowEach(ctx context.Context, action access.Action, paths []secret.Path) error {
	return parallel.ForEach(ctx, 32, paths, func(ctx context.Context, _ int, path secret.Path) error {
		_, err := c.Gate.Authorize(ctx, c.Who, access.Need{AnyOf: []access.Action{action}, Path: path})
		return err
	})
}

// AllowOperator refuses all but the operator. what completes "only the operator may".
func (c *Call) AllowOperator(ctx context.Context, what string) error {
	return c.Need(ctx, access.Need{AnyOf: []access.Action{access.Admin}, OperatorFor: what})
}

// AllowPath parses the path in a field, and asks for the operation's right on it.
func (c *Call) AllowPath(ctx context.Context, field, text string) (secret.Path, error) {
	path, err := secret.ParsePath(text)
	if err != nil {
		return "", fmt.Errorf("%s: %w", field, err)
	}
	return path, c.Allow(ctx, path)
}

// AllowListing parses the prefix in a field, and asks for the operation's right on
// some part of it. The operation must filter what it lists with [Call.Sees].
func (c *Call) AllowListing(ctx context.Context, field, text string) (secret.Path, error) {
	prefix, err := secret.ParsePrefix(text)
	if err != nil {
		return "", fmt.Errorf("%s: %w", field, err)
	}
	return prefix, c.Need(ctx, access.Need{AnyOf: c.AnyOf, Path: prefix, Within: true})
}

// AllowPathOrPrefix is [Call.AllowListing] for a query that takes either, or neither.
func (c *Call) AllowPathOrPrefix(ctx context.Context, pathText, prefixText string) (path, prefix secret.Path, err error) {
	switch {
	case prefixText == "":
		path, err = c.AllowListing(ctx, "path", pathText)
	case pathText == "":
		prefix, err = c.AllowListing(ctx, "prefix", prefixText)
	default:
		err = fault.Invalid.Errorf("prefix: give path or prefix, and not both")
	}
	return path, prefix, err
}

// Sees reports whether the caller has the operation's right on a path.
func (c *Call) Sees(path secret.Path) bool { return c.Who.May(path, c.AnyOf...) }
