// Package watchers tells programs when the values under a prefix have changed.
//
// A tag is a digest of how the secrets stand, and not a place in a log. So a watcher
// that has been away, or whose server has restarted, misses no change.
package watchers

import (
	"context"
	"fmt"
	"strings"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/ops/request"
	"keyturn/internal/secret"
	"keyturn/internal/wire"
)

const (
	// maxWait is below the minute after which many proxies drop a quiet request.
	maxWait = 50 * time.Second
	maxAlso = 100

	// Where the server cannot wait, watchers poll twenty times in the shortest grace period, within these bounds.
	minInterval, maxInterval = 10 * time.Second, 90 * time.Second
	// Where it can, they spread their restarts over a twentieth of that period, up to maxSpread.
	maxSpread    = 10 * time.Second
	shareOfGrace = 20
)

// Watch answers with the tag of some prefixes: once it differs from the caller's, or when the wait is over.
func (h *Hub) Watch(ctx context.Context, c *request.Call, q wire.WatchQuery) (wire.Watched, error) {
	prefixes, err := allowed(ctx, c, q)
	if err != nil {
		return wire.Watched{}, err
	}
	wait := time.Duration(q.Wait * float64(time.Second))
	if ends := c.Who.ExpiresAt; !ends.IsZero() {
		wait = min(wait, time.Until(ends))
	}
	over := time.After(wait)
	w, mayWait := h.join(c.Who.CredentialKey())
	defer h.leave(w)
	for {
		seen, err := h.look(ctx, w, c.By.Tenant, prefixes, c.Sees)
		answer := wire.Watched{Tag: fmt.Sprintf("%016x", seen.sum), Spread: min(seen.grace/shareOfGrace, maxSpread).Seconds()}
		if !mayWait {
			answer.Spread, answer.Interval = 0, min(max(seen.grace/shareOfGrace, minInterval), maxInterval).Seconds()
		}
		if err != nil || !mayWait || answer.Tag != q.Since || wait <= 0 {
			return answer, err
		}
		c.Idle()
		select {
		case <-w.changed:
			// Under a stream of changes, listing the secrets again takes a fifth of the time at most.
			time.Sleep(min(4*seen.took, 5*time.Second))
			continue
		case <-w.dismissed:
		case <-over:
		case <-h.closed:
		case <-ctx.Done():
		}
		return answer, nil
	}
}

func allowed(ctx context.Context, c *request.Call, q wire.WatchQuery) ([]secret.Path, error) {
	prefix, err := c.AllowListing(ctx, "prefix", q.Prefix)
	also := strings.FieldsFunc(q.Also, func(r rune) bool { return r == ',' })
	switch inRange := q.Wait >= 0 && q.Wait <= maxWait.Seconds(); {
	case err != nil:
		return nil, err
	case !inRange:
		return nil, fault.Invalid.Errorf("wait: must be a number of seconds from 0 to 50")
	case len(also) > maxAlso:
		return nil, fault.Invalid.Errorf("also: the limit is %d paths", maxAlso)
	}
	prefixes := []secret.Path{prefix}
	for _, text := range also {
		if prefix, err = c.AllowListing(ctx, "also", text); err != nil {
			return nil, err
		}
		prefixes = append(prefixes, prefix)
	}
	return prefixes, nil
}
