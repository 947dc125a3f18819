package store_test

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"testing"

	"keyturn/internal/fault"
	"keyturn/internal/store"
	"keyturn/internal/store/storetest"
)

func TestTheLongestAllowedPrefixWins(t *testing.T) {
	registry := store.NewRegistry(new(storetest.Memory).Kind())
	connections := []store.Connection{
		everywhere(),
		{Name: "app", Scheme: "mem", Allowed: []string{"app/"}},
		{Name: "twin", Scheme: "mem", Allowed: []string{"app"}},
		{Name: "prod", Scheme: "mem", Allowed: []string{"x", "app/prod"}},
		{Name: "other", Scheme: "other", Allowed: []string{"app/prod/db"}},
	}
	for range 2 {
		slices.Reverse(connections)
		for path, want := range map[string]string{"app": "app", "app/prod/db": "prod", "app/production": "app", "apple": "all"} {
			location, err := registry.Locate("tenant", connections, parse(t, "mem://"+path))
			if err != nil || location.Connection() != want {
				t.Errorf("%s: got %v, or a connection other than %s", path, err, want)
			}
		}
	}
}

func TestLocateRefuses(t *testing.T) {
	registry := store.NewRegistry(new(storetest.Memory).Kind(), store.Kind{Scheme: "idle"})
	connections := []store.Connection{{Name: "app", Scheme: "mem", Allowed: []string{"app/", ""}}}
	for _, c := range []struct {
		uri  store.URI
		want fault.Kind
	}{
		{parse(t, "nope://app/db"), fault.Unsupported},
		{parse(t, "idle://app/db"), fault.Unsupported},
		{parse(t, "mem://apple/db"), fault.Invalid},
		{parse(t, "mem://APP/db"), fault.Invalid},
		{parse(t, "mem://app/db?version=1"), fault.Invalid},
		{store.URI{Scheme: "mem", Path: "app/../db"}, fault.Invalid},
	} {
		if _, err := registry.Locate("tenant", connections, c.uri); !fault.Is(err, c.want) {
			t.Errorf("%s: got %v, want kind %d", c.uri, err, c.want)
		}
	}
}

func TestValidateNamesTheField(t *testing.T) {
	registry := store.NewRegistry(new(storetest.Memory).Kind())
	for want, c := range map[string]store.Connection{
		"scheme: ":     {Scheme: "nope", Allowed: []string{"a"}},
		"allowed: ":    {Scheme: "mem"},
		"allowed[0]: ": {Scheme: "mem", Allowed: []string{""}},
		"allowed[1]: ": {Scheme: "mem", Allowed: []string{"a/", "b/*"}},
		"tokn: ":       {Scheme: "mem", Allowed: []string{"a"}, Settings: []byte(`{"tokn":"x"}`)},
	} {
		if _, err := registry.Validate(c); !fault.Is(err, fault.Invalid) || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestDriversAreKeptByTenantAndSettingsWithinABound(t *testing.T) {
	kind, opened := new(storetest.Memory).Kind(), 0
	open := kind.Open
	kind.Open = func(settings json.RawMessage) (store.Driver, bool, error) { opened++; return open(settings) }
	registry := store.NewRegistry(kind)
	use := func(tenant, settings string, want int) {
		t.Helper()
		c := everywhere()
		c.Settings = []byte(settings)
		if _, err := registry.Locate(tenant, []store.Connection{c}, parse(t, "mem://db")); err != nil || opened != want {
			t.Fatalf("got %v and %d drivers, want %d", err, opened, want)
		}
	}
	use("a", `{}`, 1)
	use("a", `{}`, 1)
	use("b", `{}`, 2)
	use("a", `{"token":"new"}`, 3)
	for i := range 300 {
		use(strconv.Itoa(i), `{}`, 4+i)
	}
	use("a", `{}`, 304)
}
