// Package testenv starts the servers that tests run against. They come from
// .tools, which "make tools" fills; they listen on loopback only; and none
// outlives the test process.
//
// A package that uses it declares
//
//	func TestMain(m *testing.M) { testenv.Main(m) }
package testenv

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
)

// shared holds what the tests of one process have in common. It is a global
// because TestMain has no other way to hand a value to a test.
var shared struct {
	dir     string   // scratch folder, set by Main
	values  sync.Map // key to the func() (T, error) that makes its value once
	servers sync.Map // set of *Process that Main must stop
}

// Main cuts the process off from any real cloud account, runs the tests,
// stops the shared servers and exits.
func Main(m *testing.M) {
	code, err := run(m)
	if err != nil {
		fmt.Fprintln(os.Stderr, "testenv:", err)
		code = 1
	}
	os.Exit(code)
}

func run(m *testing.M) (code int, err error) {
	if err := isolate(); err != nil {
		return 0, err
	}
	// With no paths in it, what the tests compile is cached once for every clone and for make build.
	if err := os.Setenv("GOFLAGS", os.Getenv("GOFLAGS")+" -trimpath"); err != nil {
		return 0, err
	}
	if shared.dir, err = os.MkdirTemp("", "keyturn-test-"); err != nil {
		return 0, err
	}
	code = m.Run()
	for server := range shared.servers.Range {
		server.(*Process).Kill()
	}
	return code, os.RemoveAll(shared.dir)
}

// isolate replaces the developer's own AWS, Vault and Keyturn settings, for this
// process and the children that inherit its environment.
func isolate() error {
	for _, pair := range os.Environ() {
		name, _, _ := strings.Cut(pair, "=")
		family, _, _ := strings.Cut(name, "_")
		if slices.Contains([]string{"AWS", "BAO", "VAULT", "TENANT", "KEYTURN"}, family) && !strings.HasPrefix(name, "KEYTURN_TEST_") {
			if err := os.Unsetenv(name); err != nil {
				return err
			}
		}
	}
	for _, pair := range offlineEnv() {
		name, value, _ := strings.Cut(pair, "=")
		if err := os.Setenv(name, value); err != nil {
			return err
		}
	}
	return nil
}

// Once returns the value that build made for key, calling build at most once
// in a test process. If build failed, every test that asks fails.
func Once[T any](t testing.TB, key string, build func() (T, error)) T {
	t.Helper()
	if shared.dir == "" {
		t.Fatal("testenv: add func TestMain(m *testing.M) { testenv.Main(m) } to this package")
	}
	get, _ := shared.values.LoadOrStore(key, sync.OnceValues(build))
	value, err := get.(func() (T, error))()
	if err != nil {
		t.Fatalf("testenv: %v", err)
	}
	return value
}
