package testenv

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
)

// launcher notes the function's process id. The emulator moves the function
// to a process group of its own, where killing the emulator does not reach it.
const launcher = `#!/bin/sh
echo $$ > pid
exec ./bootstrap
`

// A Function is a built bootstrap under the Lambda runtime interface emulator.
type Function struct {
	emulator *Process
	url      string
	dir      string
	turn     sync.Mutex // the emulator takes one invocation at a time
}

// Lambda builds pkg as the provided.al2023 runtime wants it, and runs it until
// the test ends. Each env is NAME=value.
func Lambda(t testing.TB, pkg string, env ...string) *Function {
	t.Helper()
	emulator := Tool(t, "bin/aws-lambda-rie")
	dir := taskDir(t, Bootstrap(t, pkg))
	addr := FreeAddr(t)
	f := &Function{dir: dir, url: "http://" + addr + "/2015-03-31/functions/function/invocations"}
	f.emulator = Start(t, Spec{
		Path: emulator,
		Args: []string{
			"--runtime-interface-emulator-address", addr,
			"--runtime-api-address", FreeAddr(t),
			filepath.Join(dir, "launch"),
		},
		Env:   env,
		Dir:   dir,
		Ready: Listening(addr),
	})
	t.Cleanup(f.Kill)
	return f
}

// Bootstrap builds a function for this machine, and returns the binary's path.
func Bootstrap(t testing.TB, pkg string) string {
	t.Helper()
	return build(t, pkg, "bootstrap", "lambda.norpc")
}

func taskDir(t testing.TB, bootstrap string) string {
	t.Helper()
	dir := t.TempDir()
	if err := os.Symlink(bootstrap, filepath.Join(dir, "bootstrap")); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(filepath.Join(dir, "launch"), []byte(launcher), 0o700); err != nil {
		t.Fatal(err)
	}
	return dir
}

// Invoke is Try for an invocation that must succeed.
func (f *Function) Invoke(t testing.TB, event, reply any) {
	t.Helper()
	if err := f.Try(event, reply); err != nil {
		t.Fatalf("invoke: %v", err)
	}
}

// Try sends event as JSON, or as it is if it is a []byte, and decodes the
// answer into reply unless that is nil. It returns an error if the handler
// did, or if the function crashed, timed out or was killed.
func (f *Function) Try(event, reply any) (err error) {
	payload, raw := event.([]byte)
	if !raw {
		if payload, err = json.Marshal(event); err != nil {
			return err
		}
	}
	answer, err := f.post(payload)
	if err != nil {
		return err
	}
	if isFailure(answer) {
		return fmt.Errorf("the function failed: %s", answer)
	}
	if reply == nil {
		return nil
	}
	return json.Unmarshal(answer, reply)
}

func (f *Function) post(payload []byte) ([]byte, error) {
	f.turn.Lock()
	defer f.turn.Unlock()
	req, err := http.NewRequest(http.MethodPost, f.url, bytes.NewReader(payload))
	if err != nil {
		return nil, err
	}
	req.Close = true // a kept connection would not survive Restart
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	if resp.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("the emulator answered %s: %s", resp.Status, answer)
	}
	return answer, err
}

// isFailure reads the body, as the emulator answers 200 to a handler's error
// and to a time-out.
func isFailure(answer []byte) bool {
	var failure struct{ ErrorType string }
	if json.Unmarshal(answer, &failure) == nil {
		return failure.ErrorType != ""
	}
	return bytes.HasPrefix(answer, []byte("Task timed out"))
}

// Logs returns all that the function and the emulator have written.
func (f *Function) Logs() string { return f.emulator.Logs() }

// Pid returns the function's process id. It has none until its first invocation.
func (f *Function) Pid() (int, error) {
	text, err := os.ReadFile(filepath.Join(f.dir, "pid"))
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(strings.TrimSpace(string(text)))
}

// Kill ends the function and its emulator at once, even in mid-invocation.
func (f *Function) Kill() {
	if pid, err := f.Pid(); err == nil {
		_ = os.Remove(filepath.Join(f.dir, "pid"))
		_ = syscall.Kill(pid, syscall.SIGKILL)
	}
	f.emulator.Kill()
}

// Restart kills the function if it runs, and makes it ready for a cold start.
func (f *Function) Restart(t testing.TB) {
	t.Helper()
	f.Kill()
	f.emulator.Restart(t)
}
