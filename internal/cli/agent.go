package cli

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"keyturn/internal/cli/environ"
	"keyturn/internal/cli/follow"
	"keyturn/internal/client"
	"keyturn/internal/secret"
	"keyturn/watch"
)

type agent struct {
	watchFlags
	accessFlags
	layout                  environ.Layout
	file, dir, templateFile string
	once                    bool

	signal           follow.Signal
	signalName, exec string
	execTimeout      durationFlag

	// secrets counts those of the last delivery, for the log.
	secrets atomic.Int64
}

// errWritten ends --once before anything is reported, as nobody would stay to report again.
var errWritten = errors.New("the values are written")

func agentCommand() *cobra.Command {
	a := agent{layout: environ.Layout{Format: environ.Dotenv}, execTimeout: durationFlag{secret.Duration(time.Minute)}}
	cmd := calling(&cobra.Command{
		Use: "agent PREFIX", Short: "Keep a file or a folder up to date with a prefix's values",
		Long: "Keep a file or a folder up to date with a prefix's values, and have a program reload when they change.\n" +
			"They are replaced in one step, and stay as they are while Keyturn is unreachable. A reload that fails is\n" +
			"tried again, and until it works Keyturn is told that the program holds the old values.\n\n" + namingHelp,
		Example: `  keyturn agent shop/prod --out /run/shop/env
  keyturn agent shop/prod/TLS_KEY --format value --out /etc/nginx/key.pem --pid-file /run/nginx.pid
  keyturn agent shop/prod --template app.conf.in --out /etc/shop/app.conf --exec 'systemctl reload shop'
  keyturn agent shop/prod --dir /run/secrets --group shop --mode 0640
  keyturn agent shop/prod --format json --out secrets.json --once`,
		Args: a.checkArgs,
	}, a.run)
	flags := cmd.Flags()
	flags.StringVarP(&a.file, "out", "o", "", "the `file` to write")
	flags.StringVar(&a.dir, "dir", "", "write a file for each secret into this `folder`, in the place of --out")
	flags.StringVar(&a.templateFile, "template", "", "write the text of this `file`, with each ${NAME} or ${/whole/path#key} filled in")
	flags.StringVar(&a.exec, "exec", "", "after each change, run this shell `command`")
	flags.Var(&a.execTimeout, "exec-timeout", "how long that command may take")
	flags.StringVar(&a.signal.PIDFile, "pid-file", "", "after each change, signal the process whose id is in this `file`")
	flags.IntVar(&a.signal.PID, "pid", 0, "after each change, signal the process with this `id`")
	flags.StringVar(&a.signalName, "signal", "HUP", "the `name` of the signal")
	flags.BoolVar(&a.once, "once", false, "bring the file up to date, and exit")
	a.watchFlags.declare(cmd)
	a.accessFlags.declare(cmd)
	declareLayout(cmd, &a.layout)
	return cmd
}

func (a *agent) checkArgs(cmd *cobra.Command, args []string) error {
	if err := argsAsInUse(cmd, args); err != nil {
		return err
	}
	given := cmd.Flags().Changed
	for _, pair := range [][2]string{
		{"dir", "out"}, {"dir", "template"}, {"dir", "format"}, {"dir", "upper"}, {"template", "format"}, {"template", "upper"},
		{"exec", "pid"}, {"exec", "pid-file"},
	} {
		if given(pair[0]) && given(pair[1]) {
			return misuse("give --%s or --%s, and not both", pair[0], pair[1])
		}
	}
	for _, flag := range []string{"dir", "template", "exec", "owner", "group"} {
		if given(flag) && cmd.Flag(flag).Value.String() == "" { // usually a variable that was not set
			return misuse("--%s is empty", flag)
		}
	}
	if a.file == "" && a.dir == "" {
		return misuse("--out is missing: it names the file to write, or --dir a folder")
	}
	return a.checkReload(given)
}

func (a *agent) checkReload(given func(flag string) bool) (err error) {
	switch pid := a.signal.PID; {
	case given("exec-timeout") && (a.exec == "" || a.execTimeout.Duration == 0):
		return misuse("--exec-timeout needs --exec, and must be longer than 0s")
	case given("pid") && (pid < 1 || pid != int(int32(pid)) || a.signal.PIDFile != ""):
		return misuse("--pid must be one process's id, with no --pid-file beside it")
	case given("pid") || a.signal.PIDFile != "":
		if a.signal.Signal, err = follow.ParseSignal(a.signalName); err != nil {
			return usageError{err}
		}
	case given("signal"):
		return misuse("--signal needs --pid-file or --pid")
	}
	return nil
}

func (a *agent) run(s *session, args []string) error {
	prefix, err := a.check(s, args[0])
	if err != nil {
		return err
	}
	options := a.options(s, "agent", prefix)
	options.Previous = a.layout.Format == environ.JSON && !a.once
	keeper, err := a.keeper(options.Logf)
	if err != nil {
		return err
	}
	render, err := a.renderer(prefix, &options)
	if err != nil {
		return err
	}
	options.OnRead = func(values watch.Values) { // OnChange tries again, and tells of a failure
		if texts, err := render(values); err == nil {
			a.secrets.Store(int64(len(values.Names())))
			_ = keeper.Write(texts)
		}
	}
	options.OnChange = func(ctx context.Context, values watch.Values) error {
		texts, err := render(values)
		if err != nil {
			return err
		}
		a.secrets.Store(int64(len(values.Names())))
		if err = keeper.Deliver(ctx, texts); err == nil && a.once {
			return errWritten
		}
		return err
	}
	ctx, stop := signal.NotifyContext(s.ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	defer func() { _ = keeper.Output.Sweep() }() // the next agent sweeps too
	w, err := a.open(ctx, prefix, options)
	if w == nil {
		return err
	}
	defer leave(s, w)
	a.repair(ctx, keeper, options.Logf)
	return nil
}

// open waits for a server or a program that has yet to come up. Any other mistake at the start is fatal.
// It returns no watcher and no error if ctx ends first, or --once is done.
func (a *agent) open(ctx context.Context, prefix secret.Path, options watch.Options) (w *watch.Watcher, err error) {
	for last := ""; ; {
		w, err = watch.Open(ctx, string(prefix)+"/", options)
		switch {
		case err == nil && last != "":
			options.Logf("up to date again")
			return w, nil
		case errors.Is(err, errWritten) || !a.once && ctx.Err() != nil && err != nil:
			return nil, nil
		case a.once || !client.Passing(err) && !errors.Is(err, follow.ErrReload):
			return w, err
		case err.Error() != last:
			last = err.Error()
			options.Logf("%v; keeping the last values, and trying again", err)
		}
		if !a.pause(ctx) {
			return nil, nil
		}
	}
}

// repair looks after the output until ctx ends. It makes no call, so it goes on while Keyturn is down.
func (a *agent) repair(ctx context.Context, keeper *follow.Keeper, logf func(string, ...any)) {
	for last := ""; a.pause(ctx); {
		if err := keeper.Repair(ctx); err == nil {
			last = ""
		} else if err.Error() != last && ctx.Err() == nil {
			last = err.Error()
			logf("%v; trying again", err)
		}
	}
}

// pause reports whether an interval passed before ctx ended.
func (a *agent) pause(ctx context.Context) bool {
	interval := cmp.Or(a.interval.Std(), 10*time.Second)
	select {
	case <-ctx.Done():
		return false
	case <-time.After(interval + rand.N(interval/4+1)):
		return true
	}
}

func (a *agent) keeper(logf func(string, ...any)) (*follow.Keeper, error) {
	access, err := a.access()
	k := &follow.Keeper{Output: follow.File{Path: a.file, Access: access}}
	k.Wrote = func() {
		logf("wrote %s to %s", counted(int(a.secrets.Load()), "secret", "secrets"), cmp.Or(a.file, a.dir))
	}
	if a.dir != "" {
		k.Output = follow.Folder{Path: a.dir, Access: access}
	}
	if a.signal.Logf = logf; a.signal.Signal != nil {
		k.Reload = a.signal.Run
	} else if a.exec != "" {
		k.Reload = follow.Command{Line: a.exec, Env: environ.Merge(os.Environ(), nil, withheld(false)...), Timeout: a.execTimeout.Std()}.Run
	}
	return k, err
}
