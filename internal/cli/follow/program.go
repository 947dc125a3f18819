// Package follow hands values to a program: in its environment, or in files and a reload.
package follow

import (
	"context"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"syscall"
	"time"
)

// Program is a command that is run with secrets in its environment.
type Program struct {
	// Path is the executable, and Args begins with its name.
	Path string
	Args []string
	// StopTimeout is how long it has to end by itself at a restart.
	StopTimeout time.Duration
}

// Supervisor runs a program, and restarts it on request, until it ends by itself.
type Supervisor struct {
	program  Program
	requests chan *request
	signals  chan os.Signal
	// noHangUp means that this process was started with SIGHUP ignored, as by nohup.
	noHangUp bool

	ended  chan struct{}
	status int
	err    error
}

// request asks for the program to run with an environment.
type request struct {
	env     []string
	started chan error
}

// Supervisor returns one that waits for its first Start.
func (p Program) Supervisor() *Supervisor {
	s := &Supervisor{
		program: p, requests: make(chan *request), signals: make(chan os.Signal, 16),
		noHangUp: signal.Ignored(syscall.SIGHUP), ended: make(chan struct{}),
	}
	go s.run()
	return s
}

// Start stops the program if it runs, and returns once it has started with this environment.
// If a person stops it meanwhile, it is not started, and Start returns when ctx ends.
func (s *Supervisor) Start(ctx context.Context, env []string) error {
	r := &request{env, make(chan error, 1)}
	for requests := s.requests; ; requests = nil {
		select {
		case requests <- r:
		case err := <-r.started:
			return err
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Wait returns the program's exit status as a shell would, or why it could not be started again.
func (s *Supervisor) Wait() (int, error) {
	<-s.ended
	return s.status, s.err
}

func (s *Supervisor) run() {
	runtime.LockOSThread() // Linux kills the child when the thread that started it ends
	defer close(s.ended)
	next := <-s.requests
	signal.Notify(s.signals, passedOn()...)
	for next != nil {
		var c *child
		c, s.err = s.start(next.env)
		if next.started <- s.err; s.err != nil {
			return
		}
		dismiss := c.guard()
		next = c.attend(s.signals, s.requests, s.program.StopTimeout)
		dismiss()
		s.status = c.status()
	}
}

type child struct {
	cmd   *exec.Cmd
	ended chan struct{}
}

func (s *Supervisor) start(env []string) (*child, error) {
	if s.noHangUp {
		// The child inherits "ignore" only if it is in force now. It still gets each SIGHUP, in case it asks for them.
		signal.Ignore(syscall.SIGHUP)
		defer signal.Notify(s.signals, syscall.SIGHUP)
	}
	cmd := &exec.Cmd{Path: s.program.Path, Args: s.program.Args, Env: env, Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr, SysProcAttr: apart()}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	c := &child{cmd, make(chan struct{})}
	go func() {
		_ = cmd.Wait() // its status is read from ProcessState
		close(c.ended)
	}()
	return c, nil
}

// attend returns when the child has ended, with a request if it is to start again.
func (c *child) attend(signals <-chan os.Signal, requests <-chan *request, patience time.Duration) (next *request) {
	var deadline <-chan time.Time
	ended := c.ended
	for {
		select {
		case sig := <-signals:
			c.pass(sig)
			if sig == os.Interrupt || sig == syscall.SIGTERM {
				next, requests = nil, nil // a rotation must not bring back what a person has stopped
			}
		case next = <-requests:
			c.terminate()
			deadline, requests = time.After(patience), nil
		case <-deadline:
			c.kill()
			deadline = nil
		case <-ended:
			// Behind a shell or npm, the process that holds the port is a grandchild.
			if deadline == nil || !c.lingers() {
				return next
			}
			again := make(chan struct{})
			time.AfterFunc(20*time.Millisecond, func() { close(again) })
			ended = again
		}
	}
}

func (c *child) status() int {
	if status, ok := c.cmd.ProcessState.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		return 128 + int(status.Signal())
	}
	return c.cmd.ProcessState.ExitCode()
}
