package watch

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"keyturn/internal/client"
)

// reader opens the secrets only when their descriptions change, because each open is on the
// audit trail and a description is not.
type reader struct {
	client            *client.Client
	prefix            string
	also              []string
	refresh, interval time.Duration
	previous          bool

	last        *snapshot
	fingerprint string
	// expires, unless it is zero, is when last goes out of date though no description changes.
	expires time.Time
}

func newReader(c *client.Client, prefix string, options Options) *reader {
	r := &reader{client: c, prefix: prefix, refresh: options.Refresh, interval: cmp.Or(options.Interval, usualInterval), previous: options.Previous}
	for _, whole := range options.Also {
		r.also = append(r.also, strings.TrimPrefix(whole, "/"))
	}
	slices.Sort(r.also)
	r.also = slices.Compact(r.also)
	return r
}

// description has what a watcher needs of the API's description of a secret.
type description struct {
	Path      string
	Version   int
	Source    json.RawMessage
	CreatedAt string   `json:"created_at"`
	HeldBy    []string `json:"held_by"`
}

// current returns the values, from the last open if that still holds.
func (r *reader) current(ctx context.Context) (*snapshot, error) {
	// Described first, so that a rotation between the two calls causes one more open and is not missed.
	secrets, changed, err := r.changed(ctx)
	if err != nil || !changed {
		return r.last, err
	}
	s, err := r.open(ctx, secrets)
	if err != nil {
		return nil, err
	}
	expires, err := r.expiry(ctx, secrets, s)
	if err != nil {
		return nil, err
	}
	if !expires.IsZero() && expires.Before(time.Now()) { // this clock is ahead of the server's
		expires = time.Now().Add(r.interval)
	}
	r.last, r.fingerprint, r.expires = s, r.fingerprintOf(secrets), expires
	return s, nil
}

// changed asks whether anything has changed since the last open.
func (r *reader) changed(ctx context.Context) (secrets []description, changed bool, err error) {
	for _, prefix := range append([]string{r.prefix}, r.also...) {
		more, err := client.All[description](ctx, r.client, "/v1/secrets?prefix="+url.QueryEscape(prefix))
		if err != nil {
			return nil, false, err
		}
		secrets = append(secrets, more...)
	}
	expired := !r.expires.IsZero() && !time.Now().Before(r.expires)
	return secrets, r.last == nil || expired || r.fingerprintOf(secrets) != r.fingerprint, nil
}

// fingerprintOf has the time of creation, as a secret that is deleted and made again repeats its
// versions. A wait for consumers moves the end of a previous value, at its start and at its end.
func (r *reader) fingerprintOf(secrets []description) string {
	var b strings.Builder
	for _, d := range secrets {
		if d.Version > 0 || d.Source != nil {
			fmt.Fprintln(&b, d.Path, d.Version, d.CreatedAt, string(d.Source), r.previous && len(d.HeldBy) > 0)
		}
	}
	return b.String()
}

// answer is the API's to an open. A server of the first release gives no versions.
type answer struct {
	Values   map[string]entry
	Versions map[string]int
	text     json.RawMessage
}

// entry has a source's Response in the place of the other two.
type entry struct{ Current, Previous, Response json.RawMessage }

func (r *reader) open(ctx context.Context, secrets []description) (*snapshot, error) {
	a, err := r.ask(ctx, r.prefix)
	if err != nil {
		return nil, err
	}
	s := &snapshot{map[string]json.RawMessage{}, map[string]json.RawMessage{}, map[string]int{}, a.text}
	for name, e := range a.Values {
		r.add(s, name, e)
	}
	s.hold(a.Versions)
	for _, whole := range r.also {
		if !slices.ContainsFunc(secrets, func(d description) bool { return d.Path == whole }) {
			return nil, fmt.Errorf("%w at %q", client.ErrEmpty, whole)
		}
		if a, err = r.ask(ctx, whole); err != nil {
			return nil, err
		}
		r.add(s, "/"+whole, a.Values[path.Base(whole)])
		s.hold(a.Versions)
	}
	return s, nil
}

func (r *reader) ask(ctx context.Context, prefix string) (a answer, err error) {
	if err = r.client.Do(ctx, http.MethodPost, "/v1/open", map[string]string{"path": prefix}, &a.text); err != nil {
		return a, err
	}
	if json.Unmarshal(a.text, &a) != nil {
		return a, fmt.Errorf("%s does not answer as Keyturn does", r.client.Address)
	}
	if len(a.Values) == 0 {
		return a, fmt.Errorf("%w under %q", client.ErrEmpty, prefix)
	}
	return a, nil
}

func (r *reader) add(s *snapshot, name string, e entry) {
	if e.Response != nil {
		e.Current = e.Response
	}
	if e.Current != nil {
		s.current[name] = e.Current
	}
	if r.previous && e.Previous != nil {
		s.previous[name] = e.Previous
	}
}

// hold keeps the older version where two opens differ, as that is the one that could be revoked.
func (s *snapshot) hold(versions map[string]int) {
	for whole, version := range versions {
		if held, found := s.versions[whole]; !found || version < held {
			s.versions[whole] = version
		}
	}
}

// expiry returns the first of the next refresh and the ends of the previous values, or zero.
func (r *reader) expiry(ctx context.Context, secrets []description, s *snapshot) (first time.Time, err error) {
	if r.refresh > 0 {
		first = time.Now().Add(r.refresh)
	}
	for _, d := range secrets {
		if s.previous[r.nameOf(d.Path)] == nil && s.previous["/"+d.Path] == nil {
			continue
		}
		var versions struct {
			Data []struct {
				GraceEnds *time.Time `json:"grace_ends_at"`
			}
		}
		if err := r.client.Do(ctx, http.MethodGet, "/v1/versions/"+d.Path+"?limit=2", nil, &versions); err != nil {
			return first, err
		}
		for _, v := range versions.Data {
			if v.GraceEnds != nil && (first.IsZero() || v.GraceEnds.Before(first)) {
				first = *v.GraceEnds
			}
		}
	}
	return first, nil
}

// nameOf returns the name that an open of the prefix gives to a path.
func (r *reader) nameOf(whole string) string {
	if whole == r.prefix {
		return path.Base(whole)
	}
	return strings.TrimPrefix(whole, r.prefix+"/")
}
