//go:build unix

package follow

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// Become replaces this process with the program, which then gets every signal
// itself. It returns only if that fails.
func (p Program) Become(env []string) (int, error) {
	return 0, syscall.Exec(p.Path, p.Args, env)
}

// apart gives the child a session of its own. That makes it and its children one
// group to stop, lets it read a terminal, and spares it a second copy of each Ctrl-C.
func apart() *syscall.SysProcAttr { return dyingWithUs(&syscall.SysProcAttr{Setsid: true}) }

// guard kills the child's group if this process dies, even of SIGKILL, before it calls dismiss.
// A shell waits on a pipe, which the kernel closes at our death. An image with no shell has no guard.
func (c *child) guard() (dismiss func()) {
	cmd := exec.Command("/bin/sh", "-c", `read -r _ || kill -s KILL -- "-$1"`, "keyturn-guard", strconv.Itoa(c.cmd.Process.Pid))
	cmd.Env, cmd.SysProcAttr = []string{}, &syscall.SysProcAttr{Setsid: true}
	pipe, err := cmd.StdinPipe()
	if err != nil || cmd.Start() != nil {
		return func() {}
	}
	return func() {
		_, _ = pipe.Write([]byte("\n")) // it fails only if the guard is gone already
		_ = cmd.Wait()
	}
}

// shell returns a command line that is killed, with all that it has started, when ctx ends.
func shell(ctx context.Context, line string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "/bin/sh", "-c", line)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	cmd.Cancel = func() error { return unix.Kill(-cmd.Process.Pid, unix.SIGKILL) }
	return cmd
}

func passedOn() []os.Signal {
	return []os.Signal{unix.SIGINT, unix.SIGTERM, unix.SIGQUIT, unix.SIGHUP, unix.SIGUSR1, unix.SIGUSR2, unix.SIGWINCH, unix.SIGTSTP, unix.SIGCONT}
}

// pass ignores errors, as the child may have just ended.
func (c *child) pass(sig os.Signal) {
	switch sig {
	case unix.SIGHUP, unix.SIGUSR1, unix.SIGUSR2: // a server's workers would die of what tells it to reload
		_ = c.cmd.Process.Signal(sig)
	case unix.SIGTSTP: // a group with no terminal ignores this one
		_ = c.signalGroup(unix.SIGSTOP)
		_ = unix.Kill(os.Getpid(), unix.SIGSTOP)
	default:
		_ = c.signalGroup(sig.(syscall.Signal))
	}
}

func (c *child) signalGroup(sig syscall.Signal) error { return unix.Kill(-c.cmd.Process.Pid, sig) }

func (c *child) terminate() { c.pass(unix.SIGTERM) }

func (c *child) kill() { c.pass(unix.SIGKILL) }

// lingers reports whether a process of the ended child's group is left.
func (c *child) lingers() bool {
	_, _ = unix.Wait4(-c.cmd.Process.Pid, nil, unix.WNOHANG, nil) // as a container's first process, we inherit the orphans
	return c.signalGroup(0) == nil
}

// ParseSignal takes a name such as HUP or SIGUSR1.
func ParseSignal(name string) (os.Signal, error) {
	sig := unix.SignalNum("SIG" + strings.TrimPrefix(strings.ToUpper(name), "SIG"))
	if sig == 0 {
		return nil, fmt.Errorf("there is no signal %q; try HUP, USR1 or TERM", name)
	}
	return sig, nil
}
