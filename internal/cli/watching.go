package cli

import (
	"encoding/json"

	"github.com/spf13/cobra"

	"keyturn/internal/client"
	"keyturn/internal/secret"
	"keyturn/internal/wire"
	"keyturn/watch"
	"keyturn/watch/awslogin"
)

// watchFlags are those that run and agent share.
type watchFlags struct {
	interval, refresh durationFlag
	name              string
}

func (f *watchFlags) declare(cmd *cobra.Command) {
	cmd.Flags().Var(&f.interval, "interval", "look for a change this often, well within the grace period (default: at once under keyturn serve, 10s to 90s on AWS)")
	cmd.Flags().Var(&f.refresh, "refresh", "read the values this often even with no change, as a secret with a source needs")
	cmd.Flags().StringVar(&f.name, "name", "", "its own `name` in keyturn consumers (default: host, program, prefix and process id)")
}

// check returns the prefix, if it and the flags are sound.
func (f *watchFlags) check(s *session, text string) (secret.Path, error) {
	if s.given("interval") && f.interval.Duration == 0 {
		return "", misuse("--interval: must be longer than 0s")
	}
	if err := client.CheckConsumerName(f.name); f.name != "" && err != nil {
		return "", misuse("--name: %w", err)
	}
	return prefixIn(text)
}

func (f *watchFlags) options(s *session, program string, prefix secret.Path) watch.Options {
	options := watch.Options{
		Name: f.name, Interval: f.interval.Std(), Refresh: f.refresh.Std(), Token: awslogin.FromEnvironment(),
		Logf: func(format string, args ...any) { s.note("keyturn: "+format, args...) },
	}
	if options.Name == "" {
		options.Name = client.ConsumerName(program, string(prefix))
	}
	return options
}

func openedIn(values watch.Values) (opened wire.Opened, err error) {
	err = json.Unmarshal(values.RevealJSON(), &opened)
	return opened, err
}

// leave does not change the exit status, which is about the program.
func leave(s *session, w *watch.Watcher) {
	if err := w.Close(); err != nil {
		s.note("keyturn: %v", err)
	}
}
