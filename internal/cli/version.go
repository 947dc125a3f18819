package cli

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"keyturn/internal/cli/screen"
)

// release is set by the linker in make dist, and never while the program runs.
var release string

type buildFacts struct {
	Version  string `json:"version"`
	Commit   string `json:"commit,omitempty"`
	Modified bool   `json:"modified,omitempty"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func thisBuild() buildFacts {
	b := buildFacts{Version: release, Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
	if info, ok := debug.ReadBuildInfo(); ok {
		b.Version = cmp.Or(release, info.Main.Version)
		for _, setting := range info.Settings {
			switch setting.Key {
			case "vcs.revision":
				b.Commit = setting.Value
			case "vcs.modified":
				b.Modified = setting.Value == "true"
			}
		}
	}
	return b
}

func (b buildFacts) String() string {
	text := fmt.Sprintf("keyturn %s %s %s", b.Version, b.Platform, b.Go)
	if b.Commit != "" {
		text += fmt.Sprintf(" commit %.12s", b.Commit)
	}
	if b.Modified {
		text += ", modified"
	}
	return text
}

func versionCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use: "version", Short: "Show which build this is", Example: "  keyturn version --json", Args: argsAsInUse,
		RunE: func(cmd *cobra.Command, _ []string) error {
			out := screen.On(cmd.OutOrStdout())
			if asJSON {
				return out.JSON(thisBuild())
			}
			return out.Say("%s", thisBuild())
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the result as JSON")
	return cmd
}
