package sim

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/strategytest"
	"keyturn/internal/table"
	"keyturn/internal/testenv/expect"
)

// marker is in every value, so that a leak of any of them can be found.
const marker = "canary-"

var leak = regexp.MustCompile(marker + `\w|made-by-the-vendor`)

// observed is what the table held for a path at the last check.
type observed struct {
	id, latest string
	deleted    bool
	version    int
	current    secret.Value
	switchedAt time.Time
	// owed lists the old values that must go on working, and until when.
	owed []owed
	// waived means that the pending rotation asked to go without grace.
	waived bool

	rev    table.Rev
	record *catalog.Secret
}

type owed struct {
	value secret.Value
	until time.Time
}

// slack is how long a commit may take to land after it has read the clock.
const slack = 11 * time.Second

func (w *world) checkAll() {
	for _, s := range w.subjects {
		w.check(s)
	}
}

func (w *world) check(s *subject) {
	if w.observe(s); s.id == "" || s.version == 0 {
		return
	}
	w.checkLogins(s)
	if s.shielded && s.record.Pending != nil && s.record.Pending.Failures > 2 {
		w.fail(s, 8, "it keeps failing beside the others: %s", s.record.Pending.Error)
	}
}

// observe reads the table, and judges what has changed there.
func (w *world) observe(s *subject) {
	ctx := context.Background()
	item, err := w.Table.Get(ctx, (&catalog.Secret{Meta: catalog.Meta{Tenant: w.By.Tenant}, Path: s.path}).Key())
	if err != nil {
		s.observed = observed{}
	}
	if err != nil || item.Rev == s.rev {
		return
	}
	record := expect.Value(w.Catalog.Secret(ctx, w.By.Tenant, s.path))(w.t)
	if record.ID != s.id {
		s.observed = observed{id: record.ID}
	}
	s.rev, s.record, s.latest, s.deleted = item.Rev, record, record.Latest, record.Deleted()
	w.checkText(s, string(item.Data))
	w.checkTimer(s, item)
	if record.Version != s.version {
		w.checkSwitch(s)
	}
	if p := record.Pending; p == nil {
		s.waived = false
	} else if s.waived = p.Grace != nil; p.Force && s.shape == strategytest.TwoUsers {
		s.owed = nil
	}
}

func (w *world) unseal(s *subject, version int, sealed []byte) secret.Value {
	if sealed == nil {
		return secret.Value{}
	}
	return expect.Value(w.Catalog.UnsealCredential(context.Background(), s.record, version, sealed))(w.t).Value
}

func (w *world) checkSwitch(s *subject) {
	ctx, record := context.Background(), s.record
	event := w.lastEvent(s, func(e *catalog.Event) bool { return e.Type == catalog.SecretRotated })
	if event == nil || event.Detail.NewVersion != record.Version {
		w.fail(s, 6, "version %d has no event", record.Version)
	}
	scheduled := !event.Detail.DueAt.IsZero()
	if record.Version != s.version+1 || scheduled && s.version > 0 && w.Now().Sub(s.switchedAt) < interval-slack {
		w.fail(s, 4, "version %d came %s after version %d", record.Version, w.Now().Sub(s.switchedAt), s.version)
	}
	value := w.unseal(s, record.Version, expect.Value(w.Catalog.Version(ctx, record, record.Version))(w.t).Credential)
	for _, uri := range s.stores {
		if s.shape != strategytest.OneUser && !w.stored(uri).Equal(value) {
			w.fail(s, 2, "version %d is current, and %s lacks it", record.Version, uri)
		}
	}
	s.owed = slices.DeleteFunc(s.owed, func(o owed) bool { return s.waived || o.until.Before(w.Now()) })
	if s.version > 0 && !s.waived {
		s.owed = append(s.owed, owed{s.current, w.Now().Add(grace - slack)})
	}
	s.version, s.current, s.switchedAt = record.Version, value, w.Now()
	w.rotations++
}

func (w *world) stored(uri string) secret.Value {
	if text, ok := w.Store.Text(strings.TrimPrefix(uri, "mem://")); ok {
		return secret.StringValue(text)
	}
	return secret.Value{}
}

func (w *world) lastEvent(s *subject, wanted func(*catalog.Event) bool) (found *catalog.Event) {
	expect.Value(w.Catalog.Events(context.Background(), w.By.Tenant, s.path, catalog.Listing[catalog.Event]{Limit: 2, Keep: func(e *catalog.Event) (bool, error) {
		if !wanted(e) {
			return false, nil
		}
		found = e
		return false, catalog.ErrEnough
	}}))(w.t)
	return found
}

func (w *world) checkLogins(s *subject) {
	switch s.shape {
	case "":
	case strategytest.OneUser:
		if !w.target.Accepts(s.current) && !slices.ContainsFunc(w.candidates(s), w.target.Accepts) {
			w.fail(s, 1, "the password that works is nowhere in the table")
		}
	default:
		if !w.target.Accepts(s.current) {
			w.fail(s, 2, "the current version, %d, does not log in", s.version)
		}
		for _, uri := range s.stores {
			if !w.target.Accepts(w.stored(uri)) {
				w.fail(s, 2, "what %s holds does not log in", uri)
			}
		}
		for _, o := range s.owed {
			if o.until.After(w.Now()) && !w.target.Accepts(o.value) {
				w.fail(s, 3, "an old value died %s before its grace ended", o.until.Sub(w.Now()))
			}
		}
	}
}

func (w *world) candidates(s *subject) (values []secret.Value) {
	if p := s.record.Pending; p != nil {
		values = append(values, w.unseal(s, s.version+1, p.Candidate))
	}
	for _, id := range s.record.Abandoned {
		v := expect.Value(w.Catalog.Abandoned(context.Background(), s.record, id))(w.t)
		values = append(values, w.unseal(s, v.Number, v.Credential))
	}
	return values
}

// checkCall runs as a change arrives at the target.
func (w *world) checkCall(s *subject, call string, r strategy.Request) {
	for _, other := range w.actors {
		if other != w.running && other.subject == s && other.call != nil && other.call.Err() == nil && !w.hasGrave(s) {
			w.fail(s, 4, "two workers are changing the target at once")
		}
	}
	if call == "apply" && !slices.ContainsFunc(w.recordsOf(s), func(record *catalog.Secret) bool {
		return record.Pending != nil && record.Pending.CallID == r.ID && record.Pending.Candidate != nil && record.Pending.Sent
	}) {
		w.fail(s, 1, "the target is being changed for a request that is not in the table")
	}
}

// recordsOf returns the path's secret, and those that it had before and that are still at work.
func (w *world) recordsOf(s *subject) (records []*catalog.Secret) {
	ctx := context.Background()
	for _, item := range expect.Value(w.Table.Range(ctx, table.Query{Group: table.Wide(w.By.Tenant + "/graves"), Limit: 100}))(w.t) {
		if buried := expect.Value(w.Catalog.Timed(ctx, item.Key))(w.t).(*catalog.Secret); buried.Path == s.path {
			records = append(records, buried)
		}
	}
	if s.id != "" {
		records = append(records, s.record)
	}
	return records
}

func (w *world) hasGrave(s *subject) bool {
	return slices.ContainsFunc(w.recordsOf(s), func(record *catalog.Secret) bool { return record.Buried })
}

func (w *world) checkTimer(s *subject, item table.Item) {
	record := s.record
	working := record.Pending != nil && !record.Pending.GaveUp || record.CatchUp != nil ||
		record.Pending == nil && s.path != "manual" ||
		slices.ContainsFunc(record.Revocations, func(o *catalog.Revocation) bool { return !o.GaveUp && !o.Held && !o.Staged })
	if working && item.Due.IsZero() {
		w.fail(s, 5, "it has work to do and no timer")
	}
	for _, other := range w.subjects {
		if s.shielded && !other.shielded && other.record != nil && other.record.Lane == item.Lane {
			w.fail(s, 8, "it shares the lane %q with %s", item.Lane, other.path)
		}
	}
}

func (w *world) checkText(s *subject, text string) {
	if (strings.Contains(text, marker) || strings.Contains(text, "vendor")) && leak.MatchString(text) {
		w.fail(s, 7, "a value is in %.500s", text)
	}
}

func (w *world) read(e *rotation.Engine, s *subject) error {
	by := w.By
	by.RequestID = fmt.Sprint("read-", len(w.trace))
	_, err := e.Read(context.Background(), by, s.path, rotation.Which{})
	if err == nil && w.lastEvent(s, func(e *catalog.Event) bool { return e.Actor.RequestID == by.RequestID }) == nil {
		w.fail(s, 6, "a value was returned, and its read is not on record")
	}
	return err
}

// heal ends the faults and empties the queue. With a person to retry what has given
// up, the timers in the table must then bring every secret to rest.
func (w *world) heal() {
	w.crashAll()
	for range 3 {
		for _, s := range w.subjects {
			s.downUntil = time.Time{}
			w.retryAll(s)
		}
		for until := w.Now().Add(30 * time.Minute); ; w.checkAll() {
			due := w.Timers(until)
			if len(due) == 0 {
				break
			}
			w.wait(due[0].Due.Sub(w.Now()))
			expect.OK(w.t, w.Look(context.Background(), due[0].Key))
		}
	}
	for _, s := range w.subjects {
		if s.id != "" && !s.deleted && s.path != "manual" {
			w.checkAtRest(s)
		}
	}
	w.checkText(w.subjects[0], w.Logged.String())
	for _, item := range w.Table.Items() {
		w.checkText(w.subjects[0], string(item.Data))
	}
}

func (w *world) retryAll(s *subject) {
	if s.id == "" {
		return
	}
	ids := []string{s.latest}
	for _, o := range s.record.Revocations {
		ids = append(ids, o.RotationID)
	}
	for _, id := range ids {
		if r, err := w.Catalog.Rotation(context.Background(), w.By.Tenant, id); err == nil {
			_, _ = w.Retry(context.Background(), w.By, r) // refused if nothing is stuck
			w.check(s)
		}
	}
}

func (w *world) checkAtRest(s *subject) {
	overdue := func(o *catalog.Revocation) bool { return !o.Held && o.At.Before(w.Now()) }
	if d := w.Status(s.path); w.Now().Sub(s.switchedAt) > interval+slack || s.record.CatchUp != nil || slices.ContainsFunc(s.record.Revocations, overdue) {
		w.fail(s, 5, "it has not come to rest: %s: %s", d.Status, d.LastError)
	}
	for _, uri := range s.stores {
		if !w.stored(uri).Equal(s.current) {
			w.fail(s, 2, "%s was never caught up", uri)
		}
	}
}
