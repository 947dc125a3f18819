package follow

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"
)

// Command is a line for the shell that makes a program read its values again.
type Command struct {
	Line    string
	Env     []string
	Timeout time.Duration
}

// Run fails unless the command exits with 0 in time.
func (c Command) Run(ctx context.Context) error {
	limited, cancel := context.WithTimeout(ctx, c.Timeout)
	defer cancel()
	cmd := shell(limited, c.Line)
	cmd.Env, cmd.Stdout, cmd.Stderr = c.Env, os.Stdout, os.Stderr
	switch err := cmd.Run(); {
	case err == nil:
		return nil
	case ctx.Err() == nil && limited.Err() != nil:
		return fmt.Errorf("the command was killed after %v", c.Timeout)
	default:
		return fmt.Errorf("the command failed: %w", err)
	}
}

// Signal tells the process with the PID, or the one in the PIDFile, to read its values again.
type Signal struct {
	Signal  os.Signal
	PID     int
	PIDFile string
	Logf    func(format string, args ...any)
}

// Run reads the pid file each time, as the process may have been restarted. It succeeds if there
// is no process, as one that starts later reads the new values.
func (s Signal) Run(context.Context) (err error) {
	if s.PIDFile != "" {
		if s.PID, err = ReadPID(s.PIDFile); os.IsNotExist(err) {
			s.Logf("there is no %s, so no process to signal", s.PIDFile)
			return nil
		}
	}
	if err == nil {
		err = s.send()
	}
	if errors.Is(err, os.ErrProcessDone) {
		s.Logf("process %d has ended, so there is none to signal", s.PID)
	} else if err != nil {
		return fmt.Errorf("cannot signal the process: %w", err)
	}
	return nil
}

func (s Signal) send() error {
	process, err := os.FindProcess(s.PID)
	if err != nil {
		return err
	}
	defer func() { _ = process.Release() }()
	return process.Signal(s.Signal)
}

// ReadPID returns the process id in a file. It refuses 0 and below, which name many processes.
func ReadPID(path string) (int, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return 0, err
	}
	first, _, _ := strings.Cut(string(text), "\n")
	pid, err := strconv.ParseInt(strings.TrimSpace(first), 10, 32)
	if err != nil || pid < 1 {
		return 0, fmt.Errorf("%s does not begin with a process id", path)
	}
	return int(pid), nil
}
