package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

const (
	patience  = 2 * time.Minute // for a start or a stop on a busy machine
	pollEvery = 10 * time.Millisecond
	tailLines = 60
)

// A Spec says how to run a server.
type Spec struct {
	Path  string
	Args  []string
	Env   []string     // NAME=value, added to the test's own environment
	Dir   string       // working folder; empty means the test's
	Ready func() error // polled until it gives nil; if unset, nothing is awaited
}

// A Process is a server under test control. Its log spans restarts.
type Process struct {
	spec    Spec
	logPath string
	current atomic.Pointer[life]
}

// A life is one run of a Process.
type life struct {
	cmd   *exec.Cmd
	ended chan struct{}
	err   error // how it ended; read only after ended is closed
}

// Start runs a server until the test ends, and returns when it is ready.
// If the test fails, the end of the server's log is shown.
func Start(t testing.TB, spec Spec) *Process {
	t.Helper()
	p, err := launch(spec, t.TempDir())
	if err != nil {
		t.Fatalf("testenv: %v", err)
	}
	p.ShowLogOnFailure(t)
	t.Cleanup(p.Kill)
	return p
}

// StartShared runs a server until Main returns. Call it inside Once.
func StartShared(spec Spec) (*Process, error) {
	p, err := launch(spec, shared.dir)
	if err != nil {
		return nil, err
	}
	shared.servers.Store(p, nil)
	return p, nil
}

func launch(spec Spec, logDir string) (*Process, error) {
	log, err := os.CreateTemp(logDir, "*.log")
	if err != nil {
		return nil, err
	}
	defer log.Close()
	p := &Process{spec: spec, logPath: log.Name()}
	return p, p.start()
}

func (p *Process) start() error {
	if err := p.spawn(); err != nil {
		return fmt.Errorf("start %s: %w", p.name(), err)
	}
	if err := p.awaitReady(); err != nil {
		p.Kill()
		return fmt.Errorf("%s %w\n%s", p.name(), err, p.tail())
	}
	return nil
}

func (p *Process) spawn() error {
	log, err := os.OpenFile(p.logPath, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command(p.spec.Path, p.spec.Args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = p.spec.Dir, log, log
	cmd.Env = append(cmd.Environ(), p.spec.Env...)
	group, err := newGroup()
	if err != nil {
		return err
	}
	if err := group.start(cmd); err != nil {
		group.kill()
		return err
	}
	l := &life{cmd: cmd, ended: make(chan struct{})}
	p.current.Store(l)
	go func() {
		l.err = cmd.Wait()
		group.kill()
		close(l.ended)
	}()
	return nil
}

func (p *Process) awaitReady() error {
	if p.spec.Ready == nil {
		return nil
	}
	l, deadline := p.current.Load(), time.After(patience)
	for {
		err := p.spec.Ready()
		if err == nil {
			return nil
		}
		select {
		case <-l.ended:
			return fmt.Errorf("ended before it was ready (%s)", l.cmd.ProcessState)
		case <-deadline:
			return fmt.Errorf("was not ready in %s: %w", patience, err)
		case <-time.After(pollEvery):
		}
	}
}

// Kill ends the server and its children as kill -9 does. It may be repeated.
func (p *Process) Kill() {
	l := p.current.Load()
	_ = l.cmd.Process.Kill() // fails only if it has already ended
	<-l.ended
}

// Stop sends the server a signal and waits for it to end. It returns nil for
// exit status 0.
func (p *Process) Stop(signal os.Signal) error {
	if err := p.current.Load().cmd.Process.Signal(signal); err != nil {
		return fmt.Errorf("signal %s: %w", p.name(), err)
	}
	return p.Wait()
}

// Wait waits for the server to end by itself. It returns nil for exit status 0.
func (p *Process) Wait() error {
	l := p.current.Load()
	select {
	case <-l.ended:
		return l.err
	case <-time.After(patience):
		return fmt.Errorf("%s still runs after %s", p.name(), patience)
	}
}

// Restart kills the server if it runs, and starts it again from the same Spec.
func (p *Process) Restart(t testing.TB) {
	t.Helper()
	p.Kill()
	if err := p.start(); err != nil {
		t.Fatalf("testenv: %v", err)
	}
}

// Pid returns the process id of the latest run.
func (p *Process) Pid() int { return p.current.Load().cmd.Process.Pid }

// Logs returns all that the server has written to standard output and error.
func (p *Process) Logs() string {
	text, err := os.ReadFile(p.logPath)
	if err != nil {
		// Any text returned here would pass a check that a secret was not logged.
		panic(fmt.Sprintf("testenv: read the log of %s: %v", p.name(), err))
	}
	return string(text)
}

// ShowLogOnFailure prints the end of the log if t fails. Start does this itself.
func (p *Process) ShowLogOnFailure(t testing.TB) {
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the log of %s ends:\n%s", p.name(), p.tail())
		}
	})
}

func (p *Process) name() string { return filepath.Base(p.spec.Path) }

func (p *Process) tail() string {
	lines := strings.Split(p.Logs(), "\n")
	return strings.Join(lines[max(0, len(lines)-tailLines):], "\n")
}
