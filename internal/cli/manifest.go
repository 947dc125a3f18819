package cli

import "github.com/spf13/cobra"

// manifestCommands returns the commands that read and write whole files.
func manifestCommands() []*cobra.Command {
	return nil
}
