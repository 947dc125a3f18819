// Package cli_test runs the keyturn command as a person would, against a real server.
package cli_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
)

func TestMain(m *testing.M) {
	// Under nohup, children would inherit "ignore", and a shell could not trap SIGHUP. A handler is not inherited.
	if signal.Ignored(syscall.SIGHUP) {
		signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP)
	}
	testenv.Main(m)
}

type m = e2e.M

// TestTranscripts gives each script a server of its own, and a vendor at $VENDOR.
func TestTranscripts(t *testing.T) {
	t.Parallel()
	testscript.Run(t, testscript.Params{
		Dir: "testdata", Setup: setUp,
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"keyturn": keyturn, "exits": exits, "await": await, "keep": keep},
	})
}

func setUp(env *testscript.Env) error {
	t := env.T().(testing.TB)
	certificate := testenv.TLS(t)
	s := e2e.Serve(t, "KEYTURN_CA_FILE="+certificate.CAFile)
	env.Setenv("KEYTURN_ADDR", s.URL)
	env.Setenv("KEYTURN_TOKEN", s.Token)
	env.Setenv("VENDOR", certificate.Serve(t, vendor(env.WorkDir)).URL)
	env.Setenv("PATH", filepath.Dir(e2e.Binary(t))+string(os.PathListSeparator)+env.Getenv("PATH"))
	return nil
}

// vendor is a rotation function and a receiver of events. It fails while the script has a file named down.
func vendor(dir string) http.Handler {
	var keys atomic.Int32
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if _, err := os.Stat(filepath.Join(dir, "down")); err == nil {
			http.Error(w, `{"error": "closed for the night"}`, http.StatusInternalServerError)
		} else if _, err := os.Stat(filepath.Join(dir, "no-revoking")); err == nil && strings.Contains(string(body), `"revoke"`) {
			http.Error(w, `{"error": "cannot revoke"}`, http.StatusInternalServerError)
		} else {
			_, _ = fmt.Fprintf(w, `{"newValue": "key-%d", "newHandle": "handle-%[1]d", "success": true}`, keys.Add(1))
		}
	})
}

// keyturn must succeed, or with ! give the status 1.
func keyturn(ts *testscript.TestScript, fails bool, args []string) {
	exits(ts, false, append([]string{map[bool]string{false: "0", true: "1"}[fails], "keyturn"}, args...))
}

// exits STATUS COMMAND... checks an exit status.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	status, err := 0, ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		status = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(status) != args[0] {
		ts.Fatalf("the exit status is %d, want %s", status, args[0])
	}
}

// await PATTERN COMMAND... runs a command until its output matches.
func await(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[0])
	for deadline := time.Now().Add(90 * time.Second); ts.Exec(args[1], args[2:]...) != nil || !pattern.MatchString(ts.ReadFile("stdout")); {
		if time.Now().After(deadline) {
			ts.Fatalf("the output never matched %s", args[0])
		}
		time.Sleep(100 * time.Millisecond)
	}
}

// keep NAME PATTERN sets a variable to the first match in the last output.
func keep(ts *testscript.TestScript, _ bool, args []string) {
	found := regexp.MustCompile(args[1]).FindString(ts.ReadFile("stdout"))
	if found == "" {
		ts.Fatalf("the output does not match %s", args[1])
	}
	ts.Setenv(args[0], found)
}
