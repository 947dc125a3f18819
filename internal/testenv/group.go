package testenv

import (
	"io"
	"os/exec"
	"syscall"
)

// A group is a process group that cannot outlive the test process. Its leader
// is a shell that waits on a pipe from us and kills the group when the pipe
// closes, which it does however we end: by a panic, a time-out or kill -9.
type group struct {
	leader   *exec.Cmd
	lifeline io.Closer
}

func newGroup() (*group, error) {
	leader := exec.Command("sh", "-c", "read _; kill -s KILL 0")
	leader.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	lifeline, err := leader.StdinPipe()
	if err != nil {
		return nil, err
	}
	return &group{leader, lifeline}, leader.Start()
}

func (g *group) start(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: g.leader.Process.Pid}
	return cmd.Start()
}

func (g *group) kill() {
	_ = g.lifeline.Close()
	_ = g.leader.Wait() // always "killed": the leader is in the group
}
