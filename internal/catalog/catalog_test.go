package catalog

import (
	"context"
	"errors"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/seal"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
	"keyturn/internal/table"
	"keyturn/internal/table/memory"
	"keyturn/internal/testenv/expect"
)

func newCatalog(t *testing.T) *Catalog {
	t.Helper()
	sealer, err := seal.CreateKeyFile(filepath.Join(t.TempDir(), "key"))
	expect.OK(t, err)
	return New(Config{Table: memory.New(), Sealer: sealer, Now: time.Now})
}

func commit(t *testing.T, c *Catalog, r Record) error {
	ch := c.Change()
	ch.Put(r)
	return ch.Commit(t.Context())
}

func secretAt(path secret.Path) *Secret {
	return &Secret{Meta: Meta{Tenant: "t"}, Path: path, ID: "sec_1"}
}

func TestAStaleChangeCommitsNeitherItsRecordNorItsEvent(t *testing.T) {
	c, observed := newCatalog(t), 0
	c.observe = func(context.Context, *Event) { observed++ }
	for version, want := range []error{nil, table.ErrConflict} {
		ch, s := c.Change(), secretAt("k")
		s.Version = version
		ch.Put(s)
		ch.Record(Event{Type: SecretCreated, Actor: Actor{Tenant: "t"}, Path: "k"})
		if err := ch.Commit(t.Context()); !errors.Is(err, want) {
			t.Fatalf("got %v, want %v", err, want)
		}
	}
	s, err := c.Secret(t.Context(), "t", "k")
	expect.OK(t, err)
	events, err := c.Events(t.Context(), "t", "k", Listing[Event]{Limit: 10})
	expect.OK(t, err)
	if s.Version != 0 || len(events.Items) != 1 || observed != 1 {
		t.Errorf("version %d, %d events stored and %d observed", s.Version, len(events.Items), observed)
	}
}

func TestAnUnalteredRecordIsNotWritten(t *testing.T) {
	c, s := newCatalog(t), secretAt("k")
	expect.OK(t, commit(t, c, s))
	was := s.rev
	expect.OK(t, commit(t, c, s))
	if item, err := c.table.Get(t.Context(), s.Key()); err != nil || item.Rev != was {
		t.Errorf("the revision went from %s to %s, with %v", was, item.Rev, err)
	}
}

func TestAListingPagesByWholeSegmentsWithinItsTenant(t *testing.T) {
	c := newCatalog(t)
	for _, path := range []secret.Path{"a", "a-b", "a/1", "a/2", "a/3", "ab/1"} {
		expect.OK(t, commit(t, c, secretAt(path)))
	}
	expect.OK(t, commit(t, c, &Secret{Meta: Meta{Tenant: "other"}, Path: "a/4"}))
	var got strings.Builder
	for l, more := (Listing[Secret]{Limit: 2}), true; more; {
		page, err := c.Secrets(t.Context(), "t", "a", l)
		expect.OK(t, err)
		for _, s := range page.Items {
			got.WriteString(string(s.Path) + " ")
		}
		got.WriteString("|")
		l.After, more = page.Next, page.Next != ""
	}
	if want := "a a/1 |a/2 a/3 |"; got.String() != want {
		t.Errorf("got %q, want %q", got.String(), want)
	}
}

func TestACredentialOpensOnlyWhereItWasSealed(t *testing.T) {
	c, s := newCatalog(t), secretAt("k")
	value, err := secret.ParseValue([]byte(`{"z":1.10,"a":"<\n"}`))
	expect.OK(t, err)
	sealed, err := c.SealCredential(t.Context(), s, 1, strategy.Candidate{Credential: strategy.Credential{Value: value, Handle: "h\n"}})
	expect.OK(t, err)
	got, err := c.UnsealCredential(t.Context(), s, 1, sealed)
	if expect.OK(t, err); string(got.Value.Reveal()) != string(value.Reveal()) || got.Handle != "h\n" {
		t.Errorf("got %s with the handle %q", got.Value.Reveal(), got.Handle)
	}
	recreated, foreign := secretAt("k"), secretAt("k")
	recreated.ID, foreign.Tenant = "sec_2", "other"
	for elsewhere, version := range map[*Secret]int{s: 2, secretAt("j"): 1, recreated: 1, foreign: 1} {
		if _, err := c.UnsealCredential(t.Context(), elsewhere, version, sealed); !errors.Is(err, seal.ErrWrongKey) {
			t.Errorf("%v: got %v", elsewhere.Binding("value", version), err)
		}
	}
}

func TestIDsSortByAgeOnAClockThatStandsStill(t *testing.T) {
	now := time.Now()
	c := New(Config{Now: func() time.Time { return now }})
	for range 100 {
		if older, younger := c.NewID("z"), c.NewID("a"); !MadeAfter(younger, older) {
			t.Fatalf("%s is not after %s", younger, older)
		}
	}
}

func TestRetryGivesUpOnAnEndlessRace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		if err := Retry(t.Context(), func() error { return table.ErrConflict }); !fault.Is(err, fault.Throttled) {
			t.Errorf("got %v", err)
		}
	})
}
