package cli

import (
	"context"
	"net/http"
	"net/url"
	"strings"

	"github.com/spf13/cobra"

	"keyturn/internal/cli/screen"
	"keyturn/internal/client"
	"keyturn/internal/client/awslogin"
	"keyturn/internal/secret"
)

// session is one run of a command that calls the API.
type session struct {
	*client.Client
	ctx context.Context
	cmd *cobra.Command
	// out has the result, and log what is only for a person.
	out, log screen.Screen
	json     bool
}

type action func(s *session, args []string) error

// calling makes a command that calls the API.
func calling(cmd *cobra.Command, do action) *cobra.Command {
	if cmd.Args == nil {
		cmd.Args = argsAsInUse
	}
	if cmd.ValidArgsFunction == nil {
		cmd.ValidArgsFunction = completeArgument
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		s, err := newSession(cmd.Context(), cmd)
		if err != nil {
			return err
		}
		return do(s, args)
	}
	return cmd
}

// reporting is calling for a command with a result, which scripts can have as JSON.
func reporting(cmd *cobra.Command, do action) *cobra.Command {
	cmd.Flags().Bool("json", false, "print the result as JSON")
	return calling(cmd, do)
}

func newSession(ctx context.Context, cmd *cobra.Command) (*session, error) {
	c, err := client.FromEnvironment("", awslogin.FromEnvironment())
	asJSON, _ := cmd.Flags().GetBool("json") // false where there is no such flag
	return &session{c, ctx, cmd, screen.On(cmd.OutOrStdout()), screen.On(cmd.ErrOrStderr()), asJSON}, err
}

// fields is a request's body.
type fields = map[string]any

func (s *session) get(route string, reply any) error {
	return s.Do(s.ctx, http.MethodGet, route, nil, reply)
}

func (s *session) post(route string, body, reply any) error {
	return s.Do(s.ctx, http.MethodPost, route, body, reply)
}

// postOnce is post for a request that must not take effect twice.
func (s *session) postOnce(route string, body, reply any) error {
	return s.Once().Do(s.ctx, http.MethodPost, route, body, reply)
}

func (s *session) given(flag string) bool { return s.cmd.Flags().Changed(flag) }

// note tells a person something, on standard error.
func (s *session) note(format string, args ...any) { _ = s.log.Say(format, args...) }

// done prints a result: as a sentence, or as JSON.
func (s *session) done(result any, format string, args ...any) error {
	if s.json {
		return s.out.JSON(result)
	}
	return s.out.Say(format, args...)
}

// failed returns the cause, and still gives a script the result.
func (s *session) failed(result any, cause error) error {
	if s.json {
		_ = s.out.JSON(result) // the cause matters more
	}
	return cause
}

// show prints a record.
func (s *session) show(result any) error {
	if s.json {
		return s.out.JSON(result)
	}
	return s.out.Record(result)
}

// withQuery adds the pairs of name and value whose value is not empty.
func withQuery(route string, pairs ...string) string {
	query := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		if pairs[i+1] != "" {
			query.Set(pairs[i], pairs[i+1])
		}
	}
	return strings.TrimSuffix(route+"?"+query.Encode(), "?")
}

// pathIn checks a path before it goes into a URL, where a ? or # would make it another.
func pathIn(text string) (string, error) {
	if _, err := secret.ParsePath(text); err != nil {
		return "", misuse("the path %w", err)
	}
	return text, nil
}

// onPath is an action whose first argument is a secret's path.
func onPath(do func(s *session, path string) error) action {
	return func(s *session, args []string) error {
		path, err := pathIn(args[0])
		if err != nil {
			return err
		}
		return do(s, path)
	}
}

// firstOf returns an optional argument.
func firstOf(args []string) string {
	if len(args) == 0 {
		return ""
	}
	return args[0]
}

// durationFlag takes the API's durations, such as 30d.
type durationFlag struct{ secret.Duration }

func (d *durationFlag) Set(text string) error { return d.UnmarshalText([]byte(text)) }

func (d *durationFlag) Type() string { return "duration" }

// String gives the zero that the help does not show as a default.
func (d *durationFlag) String() string {
	if d.Duration == 0 {
		return "0"
	}
	return d.Duration.String()
}
