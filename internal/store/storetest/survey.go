package storetest

import (
	"slices"
	"strings"

	"keyturn/internal/fault"
	"keyturn/internal/store"
)

// allowing returns the connection with other allowed prefixes.
func (p place) allowing(prefixes ...string) []store.Connection {
	c := p.Connection
	c.Allowed = prefixes
	return []store.Connection{c}
}

func (p place) wantListed(connections []store.Connection, prefix string, want ...string) {
	p.t.Helper()
	uris, err := store.NewRegistry(p.Kind).List(p.t.Context(), "tenant", connections, prefix, len(want))
	var got []string
	for _, uri := range uris {
		got = append(got, uri.Path)
	}
	if err != nil || !slices.Equal(got, want) {
		p.t.Fatalf("%s has %v (%v), want %v", prefix, got, err, want)
	}
}

func listing(p place) {
	root := p.uri.Path
	paths := []string{root + "/a", root + "/b/c", root + "/d"}
	if p.Flat {
		paths = []string{root + "a", root + "b", root + "d"}
	}
	for _, path := range append(slices.Clone(paths), root+"x") {
		p.Set(path, `{"key":"value"}`)
	}
	p.wantListed(p.allowing(paths[2], paths[0]), p.Prefix, paths[0], paths[2])
	_, err := store.NewRegistry(p.Kind).List(p.t.Context(), "tenant", p.allowing(paths...), p.Prefix, 2)
	if !fault.Is(err, fault.TooLarge) {
		p.t.Fatalf("past the limit: got %v", err)
	}
	if !p.Flat {
		p.wantListed(p.allowing("/"), p.uri.Resource()+"/", paths...)
		p.wantListed(p.allowing("/"), p.uri.Resource()+"/none/")
	}
}

func connectionTest(p place) {
	test := func() error {
		return store.NewRegistry(p.Kind).Test(p.t.Context(), "tenant", p.allowing(strings.SplitN(p.Prefix, "://", 2)[1])[0])
	}
	if err := test(); err != nil {
		p.t.Fatal(err)
	}
	p.Faults.Arm(1, func() Fault { return Throttle })
	if err := test(); !fault.Is(err, fault.Throttled) {
		p.t.Fatalf("got %v", err)
	}
}
