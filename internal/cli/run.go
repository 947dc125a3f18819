package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"keyturn/internal/cli/environ"
	"keyturn/internal/cli/follow"
	"keyturn/internal/secret"
	"keyturn/watch"
)

type runner struct {
	watchFlags
	naming           environ.Naming
	watch, passToken bool
	stopTimeout      durationFlag
}

func runCommand() *cobra.Command {
	r := runner{stopTimeout: durationFlag{secret.Duration(10 * time.Second)}}
	cmd := calling(&cobra.Command{
		Use: "run PREFIX -- COMMAND...", Short: "Run a program with a prefix's values in its environment", SuggestFor: []string{"exec"},
		Long: "Run a program with a prefix's current values in its environment. It gets your signals, and its exit\n" +
			"status is this command's. It does not get your token.\n\n" + namingHelp,
		Example: "  keyturn run shop/prod -- ./server --port 8080\n  keyturn run shop/prod --watch -- npm start",
		Args:    r.checkArgs,
	}, r.run)
	flags := cmd.Flags()
	flags.BoolVar(&r.watch, "watch", false, "restart the program when a value changes; it runs on while Keyturn is unreachable")
	flags.Var(&r.stopTimeout, "stop-timeout", "at a restart, how long after SIGTERM to kill it")
	flags.BoolVar(&r.passToken, "pass-token", false, "leave KEYTURN_TOKEN and KEYTURN_TOKEN_FILE in its environment")
	r.declare(cmd)
	declareNaming(cmd, &r.naming)
	cmd.SetFlagErrorFunc(func(_ *cobra.Command, err error) error {
		return withHint(usageError{err}, "the program and its flags go after --, as in keyturn run shop/prod -- ./server --port 8080")
	})
	return cmd
}

func (r *runner) checkArgs(cmd *cobra.Command, args []string) error {
	if cmd.ArgsLenAtDash() != 1 || len(args) < 2 {
		return withHint(misuse("run takes one PREFIX, then --, then the program"), "as in keyturn run shop/prod -- ./server")
	}
	for _, flag := range []string{"interval", "refresh", "stop-timeout", "name"} {
		if cmd.Flags().Changed(flag) && !r.watch {
			return misuse("--%s needs --watch", flag)
		}
	}
	return nil
}

func (r *runner) run(s *session, args []string) error {
	prefix, err := r.check(s, args[0])
	if err != nil {
		return err
	}
	// Looked up first, so that a typing mistake reads no secret, and no secret named PATH chooses the program.
	path, err := exec.LookPath(args[1])
	if err != nil {
		return notStarted(args[1], err)
	}
	program := follow.Program{Path: path, Args: args[1:], StopTimeout: r.stopTimeout.Std()}
	if r.watch {
		return r.supervise(s, prefix, program)
	}
	opened, err := s.open(prefix)
	if err != nil {
		return err
	}
	variables, err := r.naming.Variables(opened)
	if err != nil {
		return err
	}
	status, err := program.Become(r.environment(variables))
	return ended(program, status, err)
}

// supervise runs the program until it ends by itself, and restarts it at each change.
func (r *runner) supervise(s *session, prefix secret.Path, program follow.Program) error {
	supervisor := program.Supervisor()
	var running []environ.Variable
	options := r.options(s, program.Args[0], prefix)
	options.OnChange = func(ctx context.Context, values watch.Values) error {
		opened, err := openedIn(values)
		if err != nil {
			return err
		}
		next, err := r.naming.Variables(opened)
		if err != nil || slices.Equal(next, running) {
			return err
		}
		if running != nil {
			options.Logf("a value has changed; restarting %s", program.Args[0])
		}
		if err := supervisor.Start(ctx, r.environment(next)); err != nil {
			return notStarted(program.Args[0], err)
		}
		running = next
		return nil
	}
	w, err := watch.Open(s.ctx, string(prefix)+"/", options)
	if err != nil {
		return err
	}
	defer leave(s, w)
	status, err := supervisor.Wait()
	return ended(program, status, err)
}

func ended(program follow.Program, status int, err error) error {
	if err != nil {
		return notStarted(program.Args[0], err)
	}
	return exitStatus{status: status}
}

func (r *runner) environment(variables []environ.Variable) []string {
	return environ.Merge(os.Environ(), variables, withheld(r.passToken)...)
}

// withheld names the variables that a program does not inherit.
func withheld(passToken bool) []string {
	if passToken {
		return []string{"KEYTURN_ADMIN_TOKEN"}
	}
	return []string{"KEYTURN_ADMIN_TOKEN", "KEYTURN_TOKEN", "KEYTURN_TOKEN_FILE"}
}

// notStarted has a shell's statuses: 127 for no such program, and 126 for one that cannot run.
func notStarted(name string, err error) error {
	if lookup, ok := errors.AsType[*exec.Error](err); ok {
		err = lookup.Err
	}
	status := 126
	if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		status = 127
	}
	return exitStatus{status, fmt.Errorf("cannot run %s: %w", name, err)}
}
