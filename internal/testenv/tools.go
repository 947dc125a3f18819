package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
)

// Root returns the top folder of the repository.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..")
}

// Tool returns the path of a file under .tools, such as "sam/bin/sam". It
// skips the test under -short, and otherwise fails it if the file is missing.
func Tool(t testing.TB, name string) string {
	t.Helper()
	if testing.Short() {
		t.Skipf("-short: needs .tools/%s", name)
	}
	path := filepath.Join(Root(), ".tools", name)
	if _, err := os.Stat(path); err != nil {
		t.Fatalf("testenv: run make tools: %v", err)
	}
	return path
}

// Build compiles a main package, named from the repository's root as in
// "./cmd/keyturn", and returns the binary's path. It builds as a release
// does, without cgo, and links once for all the test processes.
func Build(t testing.TB, pkg string) string {
	t.Helper()
	return build(t, pkg, filepath.Base(pkg), "")
}

func build(t testing.TB, pkg, name, tags string) string {
	t.Helper()
	return Once(t, "build "+pkg+" as "+name, func() (string, error) {
		dir, err := os.MkdirTemp(shared.dir, "build-")
		if err != nil {
			return "", err
		}
		binary := filepath.Join(dir, name)
		// Unlike go build, go run keeps the linked binary in its cache. Here it runs cp on it.
		cmd := exec.Command("go", "run", "-tags", tags, "-exec", "cp", pkg, binary)
		cmd.Dir = Root()
		cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
		if out, err := cmd.CombinedOutput(); err != nil {
			return "", fmt.Errorf("build %s: %w\n%s", pkg, err, out)
		}
		return binary, nil
	})
}
