package follow

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"syscall"
)

// Become runs the program to its end, as Windows cannot replace a process.
func (p Program) Become(env []string) (int, error) {
	s := p.Supervisor()
	_ = s.Start(context.Background(), env) // Wait gives the same error
	return s.Wait()
}

func (*child) guard() (dismiss func()) { return func() {} }

// shell passes the line on as it is, as cmd.exe does not read Go's quoting.
func shell(ctx context.Context, line string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "cmd.exe")
	cmd.SysProcAttr = &syscall.SysProcAttr{CmdLine: `cmd.exe /S /C "` + line + `"`}
	return cmd
}

func apart() *syscall.SysProcAttr { return nil }

func passedOn() []os.Signal { return []os.Signal{os.Interrupt, syscall.SIGTERM} }

// pass has nothing to do: the console tells every process that shares it.
func (*child) pass(os.Signal) {}

// terminate cannot be gentle, as Windows has no signal to ask with.
func (c *child) terminate() { c.kill() }

func (c *child) kill() { _ = c.cmd.Process.Kill() } // it may have just ended

func (*child) lingers() bool { return false }

// ParseSignal always fails.
func ParseSignal(string) (os.Signal, error) {
	return nil, errors.New("there are no signals on Windows; have the program watch the file")
}
