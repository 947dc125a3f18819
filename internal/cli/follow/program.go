package follow

import (
	"os"
	"os/exec"
	"os/signal"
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

// Supervise runs the program until it ends, and returns its exit status as a shell
// would. Each environment that arrives restarts it.
func (p Program) Supervise(env []string, changes <-chan []string) (int, error) {
	signals := make(chan os.Signal, 16)
	signal.Notify(signals, passedOn()...)
	defer signal.Stop(signals)
	for {
		c, err := p.start(env)
		if err != nil {
			return 0, err
		}
		if env = c.attend(signals, changes, p.StopTimeout); env == nil {
			return c.status(), nil
		}
	}
}

type child struct {
	cmd   *exec.Cmd
	ended chan struct{}
}

func (p Program) start(env []string) (*child, error) {
	cmd := &exec.Cmd{Path: p.Path, Args: p.Args, Env: env, Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr, SysProcAttr: apart()}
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

// attend returns when the child has ended, with the next environment if it is to start again.
func (c *child) attend(signals <-chan os.Signal, changes <-chan []string, patience time.Duration) (next []string) {
	var deadline <-chan time.Time
	ended := c.ended
	for {
		select {
		case sig := <-signals:
			c.pass(sig)
			if sig == os.Interrupt || sig == syscall.SIGTERM {
				next, changes = nil, nil // a rotation must not bring back what a person has stopped
			}
		case env := <-changes:
			if next == nil {
				c.terminate()
				deadline = time.After(patience)
			}
			next = env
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
