// Package cli is the keyturn command. All of it but serve uses only the public API.
package cli

import (
	"context"
	"fmt"
	"os"

	"github.com/spf13/cobra"
)

// Main runs the command, and returns its exit status.
func Main(args []string) int {
	root := &cobra.Command{
		Use:           "keyturn",
		Short:         "Rotate secrets on a schedule",
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(serveCommand(), rotateCommand())
	root.SetArgs(args)
	if err := root.ExecuteContext(context.Background()); err != nil {
		fmt.Fprintln(os.Stderr, "keyturn:", err)
		return 1
	}
	return 0
}
