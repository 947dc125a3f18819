package watch

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"keyturn/internal/client"
)

const (
	// usualInterval is for a server that sets none, and is the longest pause after a failure.
	usualInterval = 10 * time.Second
	longestWait   = 50 * time.Second
	// shortestRound keeps a stream of changes, or a server that does not wait, from being asked without pause.
	shortestRound = time.Second
)

// lookout finds out when the secrets have changed, with one cheap call that the server may hold.
type lookout struct {
	client *client.Client
	route  string
	// interval, unless it is zero, is the user's own, and then the server is not asked to wait.
	interval time.Duration

	// read is the tag from before the last good read, and latest that of the last answer.
	read, latest string
	// spread is the time over which a fleet should spread its reaction to a change.
	spread time.Duration
	// nextCall is the earliest time for one, and backoff the pause after the next failure.
	nextCall time.Time
	backoff  time.Duration
}

func newLookout(r *reader, interval time.Duration) *lookout {
	query := url.Values{"prefix": {r.prefix}, "also": {strings.Join(r.also, ",")}}
	return &lookout{client: r.client, route: "/v1/watch?" + query.Encode(), interval: interval, nextCall: time.Now().Add(jitter(interval))}
}

// await returns when the secrets may have changed, or else at the latest at until, unless that is zero.
func (l *lookout) await(ctx context.Context, until time.Time) (changed bool, err error) {
	if l.interval == 0 && !until.IsZero() && until.Before(l.nextCall) {
		sleep(ctx, time.Until(until))
		return false, nil
	}
	if !sleep(ctx, time.Until(l.nextCall)) {
		return false, nil
	}
	began, wait := time.Now(), longestWait*3/4
	if wait = jitter(wait); l.interval > 0 {
		wait = 0
	} else if !until.IsZero() {
		wait = max(min(wait, time.Until(until)), 0)
	}
	var answer struct {
		Tag              string
		Interval, Spread float64
	}
	err = l.client.Do(ctx, http.MethodGet, fmt.Sprintf("%s&since=%s&wait=%.3f", l.route, url.QueryEscape(l.read), wait.Seconds()), nil, &answer)
	if client.StatusOf(err) == http.StatusNotFound { // an older server, whose descriptions the reader compares
		answer.Interval, err = usualInterval.Seconds(), nil
	}
	changed = err == nil && (answer.Tag != l.read || answer.Tag == "")
	switch l.latest, l.spread = answer.Tag, seconds(answer.Spread); {
	case l.interval > 0:
		l.nextCall, l.spread = time.Now().Add(jitter(l.interval)), 0
	case answer.Interval > 0:
		l.nextCall = time.Now().Add(jitter(seconds(answer.Interval)))
	case changed && l.read != "":
		l.nextCall = time.Now().Add(shortestRound / 2)
	case !changed:
		l.nextCall = began.Add(shortestRound)
	}
	return changed, err
}

// note takes the outcome of a call and of the read that it led to. After a failure, both are made again.
func (l *lookout) note(err error) {
	if err == nil {
		l.read, l.backoff = l.latest, 0
		return
	}
	l.read, l.latest, l.backoff = "", "", min(max(2*l.backoff, shortestRound), usualInterval)
	if retry := time.Now().Add(jitter(l.backoff)); l.interval == 0 && retry.After(l.nextCall) {
		l.nextCall = retry
	}
}

func seconds(n float64) time.Duration { return time.Duration(n * float64(time.Second)) }
