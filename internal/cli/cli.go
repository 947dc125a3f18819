// Package cli is the keyturn command. What works on secrets uses only the public API.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
)

const overview = `Keyturn rotates secrets on a schedule, and retires the old value after a grace period.

Environment:
  KEYTURN_ADDR        the API's URL (default http://127.0.0.1:8700)
  KEYTURN_TOKEN       your token
  KEYTURN_TOKEN_FILE  or a file that holds it, read at each call
  KEYTURN_AUTH        or aws, to log in as your IAM role
  KEYTURN_AUDIENCE    with aws, the audience of its tokens (default keyturn)
  KEYTURN_TENANT      for the operator, another tenant to act in
  KEYTURN_CA_FILE     more root certificates to trust, as PEM`

const firstSteps = `  keyturn serve &
  export KEYTURN_TOKEN_FILE=.keyturn/admin.token
  keyturn policy create monthly --interval 30d --auto-generate
  keyturn set shop/prod/SESSION_KEY --policy monthly
  keyturn run shop/prod -- ./server`

// Main runs the command, and returns its exit status.
func Main(args []string) int {
	root := rootCommand()
	root.SetArgs(args)
	cmd, err := root.ExecuteContextC(context.Background())
	return conclude(os.Stderr, cmd, err)
}

func rootCommand() *cobra.Command {
	root := menu(&cobra.Command{
		Use: "keyturn", Short: "Rotate secrets on a schedule", Long: overview, Example: firstSteps,
		SilenceErrors: true, SilenceUsage: true,
	})
	// Not cobra's own flag, whose wording takes a template to change. Once text/template
	// can be reached, the linker keeps every method of every SDK.
	version := root.Flags().BoolP("version", "v", false, "report the build")
	root.RunE = func(cmd *cobra.Command, _ []string) error {
		if !*version {
			return cmd.Help()
		}
		_, err := fmt.Fprintln(cmd.OutOrStdout(), thisBuild())
		return err
	}
	root.SetFlagErrorFunc(flagMistake)
	section := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	section("Secrets", getCommand(), putCommand(), setCommand(), listCommand(), statusCommand(), versionsCommand(), credentialsCommand(),
		deleteCommand(), undeleteCommand())
	section("Rotation", rotateCommand(), rollbackCommand(), retryCommand(), cancelCommand(), acknowledgeCommand(), checkCommand(),
		historyCommand(), dueCommand(), vendorCommand())
	section("Applications", openCommand(), runCommand(), agentCommand(), consumersCommand(), dismissCommand())
	section("Files and stores", append(manifestCommands(), adoptCommand(), driftCommand())...)
	section("Settings", policyCommand(), secretPolicyCommand(), storeCommand(), webhookCommand())
	section("Access", tokenCommand(), issuerCommand(), signingKeyCommand(), whoamiCommand(), auditCommand())
	section("Server", append([]*cobra.Command{serveCommand()}, backupCommands()...)...)
	root.AddCommand(versionCommand())
	addKindHelp(root)
	return root
}

// menu makes a command that only holds others. Left to itself, cobra would answer
// a mistyped one with help and success.
func menu(cmd *cobra.Command, commands ...*cobra.Command) *cobra.Command {
	cmd.AddCommand(commands...)
	cmd.SuggestionsMinimumDistance = 2
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return nil
		}
		err := misuse("there is no command %q", strings.TrimPrefix(cmd.CommandPath()+" "+args[0], "keyturn "))
		if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
			return withHint(err, "did you mean %s?", strings.Join(near, " or "))
		}
		return err
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	return cmd
}

// argsAsInUse checks the number of arguments against the command's Use line, in which
// [NAME] is optional. It never repeats one, as a stray argument may be a value.
func argsAsInUse(cmd *cobra.Command, args []string) error {
	names := strings.Fields(cmd.Use)[1:]
	switch {
	case len(args) < len(names) && !strings.HasPrefix(names[len(args)], "["):
		return misuse("%s is missing", names[len(args)])
	case len(args) > len(names) && !strings.Contains(cmd.Use, "..."):
		return misuse("too many arguments for %q", cmd.Use)
	}
	return nil
}

func flagMistake(cmd *cobra.Command, err error) error {
	if before := cmd.Flags().Args(); cmd.HasSubCommands() && len(before) > 0 {
		return cmd.Args(cmd, before)
	}
	// The parser would quote a value that begins with a dash, as PEM does.
	if text := err.Error(); cmd.Name() == "put" && !strings.HasPrefix(text, "invalid argument") && !strings.HasPrefix(text, "flag needs") {
		return withHint(usageError{errors.New("there is a flag that put does not know")},
			"a value that begins with a dash goes after --; %s --help lists the flags", cmd.CommandPath())
	}
	return usageError{err}
}

// usageError is a command line that makes no sense. It gives the exit status 2.
type usageError struct{ error }

func misuse(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }
