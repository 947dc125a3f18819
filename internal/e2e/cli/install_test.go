package cli_test

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

func output(t *testing.T, dir string, env []string, command ...string) string {
	t.Helper()
	cmd := exec.Command(command[0], command[1:]...)
	var complaints strings.Builder
	cmd.Dir, cmd.Env, cmd.Stderr = dir, append(os.Environ(), env...), &complaints
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s", command, err, &complaints)
	}
	return strings.TrimSpace(string(out))
}

// mainJob takes the first steps of keyturn --help in an empty folder, and has a secret rotate on its schedule.
func mainJob(t *testing.T, binary string) {
	t.Helper()
	home, address := t.TempDir(), testenv.FreeAddr(t)
	testenv.Start(t, testenv.Spec{Path: binary, Args: []string{"serve", "--listen", address}, Dir: home, Ready: testenv.Answering("http://" + address + "/")})
	keyturn := func(args ...string) string {
		return output(t, home, []string{"KEYTURN_ADDR=http://" + address, "KEYTURN_TOKEN_FILE=.keyturn/admin.token"}, append([]string{binary}, args...)...)
	}
	keyturn("policy", "create", "often", "--interval", "1s", "--auto-generate")
	keyturn("put", "shop/KEY", "first", "--policy", "often")
	generated := regexp.MustCompile(`^[A-Za-z0-9]{32}$`)
	e2e.Eventually(t, "a program gets a rotated value", func() bool { return generated.MatchString(keyturn("run", "shop", "--", "printenv", "KEY")) })
}

func TestTheMainJobRunsFromAnUnpackedArchive(t *testing.T) {
	if testing.Short() {
		t.Skip("-short: needs make and tar")
	}
	t.Parallel()
	e2e.Binary(t) // with the same flags, the release only has to link
	dist, name := filepath.Join(t.TempDir(), "with space"), "keyturn_v1.2.3_"+runtime.GOOS+"_"+runtime.GOARCH
	output(t, testenv.Root(), nil, "make", "dist", "DIST_PLATFORMS="+runtime.GOOS+"/"+runtime.GOARCH, "DIST_VERSION=v1.2.3", "DIST_FLAGS=", "DIST_DIR="+dist)

	archive, err := os.ReadFile(filepath.Join(dist, name+".tar.gz"))
	expect.OK(t, err)
	sums, err := os.ReadFile(filepath.Join(dist, "SHA256SUMS"))
	if want := fmt.Sprintf("%x  %s.tar.gz\n", sha256.Sum256(archive), name); err != nil || string(sums) != want {
		t.Errorf("SHA256SUMS: got %q, %v; want %q", sums, err, want)
	}
	output(t, dist, nil, "tar", "-xzf", name+".tar.gz")
	binary := filepath.Join(dist, name, "keyturn")
	if version := output(t, dist, nil, binary, "version"); !strings.HasPrefix(version, "keyturn v1.2.3 ") {
		t.Errorf("got %q, want the release's version", version)
	}
	mainJob(t, binary)
}

func TestTheMainJobRunsAfterGoInstallInAClone(t *testing.T) {
	if testing.Short() {
		t.Skip("-short: needs git")
	}
	t.Parallel()
	e2e.Binary(t) // which compiles the dependencies
	dir := t.TempDir()
	env := []string{"GIT_CONFIG_GLOBAL=" + os.DevNull, "GOBIN=" + filepath.Join(dir, "bin"), "CGO_ENABLED=0"}
	// The origin has what git would take of the working tree, so that changes are tested before they are committed.
	origin, clone := filepath.Join(dir, "origin.git"), filepath.Join(dir, "clone")
	output(t, dir, env, "git", "init", "--bare", origin)
	git := []string{"git", "--git-dir", origin, "--work-tree", ".", "-c", "user.name=test", "-c", "user.email=test@example.com"}
	output(t, testenv.Root(), env, append(git, "add", "--all")...)
	output(t, testenv.Root(), env, append(git, "commit", "--message", "All of it")...)
	output(t, dir, env, "git", "clone", "file://"+origin, clone)
	commit := output(t, clone, env, "git", "rev-parse", "HEAD")
	output(t, clone, env, "go", "install", "-buildvcs=true", "./cmd/keyturn")
	expect.OK(t, os.RemoveAll(clone))

	binary := filepath.Join(dir, "bin", "keyturn")
	if version := output(t, dir, nil, binary, "version"); !strings.Contains(version, "commit "+commit[:12]) {
		t.Errorf("got %q, want the commit %s", version, commit)
	}
	mainJob(t, binary)
}
