package storetest

import (
	"crypto/rand"
	"strings"
	"testing"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/store"
)

// Subject is a driver under test, and a way to its store that avoids the driver.
type Subject struct {
	Kind       store.Kind
	Connection store.Connection
	// Prefix and a name of lower-case letters and digits make a valid URI.
	Prefix string
	// Flat is set if nothing can lie under such a name.
	Flat bool
	// Faults must be asked before each call that the driver makes.
	Faults *Injector
	// MaxBytes is the largest document, or zero if there is no limit under 64 KiB.
	MaxBytes int
	// DetectsRaces is set if the store has a precondition for writes.
	DetectsRaces bool

	Set      func(path, text string)
	Text     func(path string) string
	Versions func(path string) int
	// Delete deletes a document so that it can be restored, and SetBinary makes a
	// binary one. Each is nil if the store has no such thing.
	Delete, SetBinary func(path string)
}

// place is a document that no other test uses.
type place struct {
	Subject
	t   *testing.T
	uri store.URI
}

func (s Subject) fresh(t *testing.T) place {
	t.Helper()
	uri, err := store.ParseURI(s.Prefix + "t" + strings.ToLower(rand.Text()))
	if err != nil {
		t.Fatal(err)
	}
	return place{s, t, uri}
}

// at has a registry of its own, as another process would.
func (p place) at(field string) *store.Location {
	p.t.Helper()
	p.uri.Field = field
	location, err := store.NewRegistry(p.Kind).Locate("tenant", []store.Connection{p.Connection}, p.uri)
	if err != nil {
		p.t.Fatal(err)
	}
	return location
}

func (p place) value(text string) secret.Value {
	p.t.Helper()
	v, err := secret.ParseValue([]byte(text))
	if err != nil {
		p.t.Fatal(err)
	}
	return v
}

func (p place) write(field, text, requestID string) store.Receipt {
	p.t.Helper()
	receipt, err := p.at(field).Write(p.t.Context(), p.value(text), requestID)
	if err != nil {
		p.t.Fatal(err)
	}
	return receipt
}

func (p place) wantValue(field, want string) {
	p.t.Helper()
	got, err := p.at(field).Read(p.t.Context())
	if err != nil || !got.Equal(p.value(want)) {
		p.t.Fatalf("field %q holds %.200s (%v), want %.200s", field, got.Reveal(), err, want)
	}
}

func (p place) wantVersions(want int) {
	p.t.Helper()
	if got := p.Versions(p.uri.Path); got != want {
		p.t.Fatalf("there are %d versions, want %d", got, want)
	}
}

func (p place) wantError(err error, kinds ...fault.Kind) {
	p.t.Helper()
	if !fault.Is(err, kinds...) || !strings.Contains(err.Error(), p.uri.Resource()) {
		p.t.Fatalf("got %v of kind %d, want an error of kind %v that names the URI", err, fault.KindOf(err), kinds)
	}
}

// wantAllRefused tries every operation.
func (p place) wantAllRefused(field string, kind fault.Kind) {
	p.t.Helper()
	ctx, location := p.t.Context(), p.at(field)
	_, err := location.Read(ctx)
	p.wantError(err, kind)
	p.wantError(location.Check(ctx, secret.Value{}), kind)
	_, err = location.Write(ctx, p.value(`{"a":"b"}`), "request")
	p.wantError(err, kind)
}
