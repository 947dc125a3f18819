package cli

import (
	"io"
	"os"

	"github.com/spf13/cobra"

	"keyturn/internal/app"
	"keyturn/internal/manifest"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
)

// manifestCommands returns the commands that read and write whole files.
func manifestCommands() []*cobra.Command {
	return []*cobra.Command{applyCommand(), exportCommand(), importCommand(), schemaCommand()}
}

func applyCommand() *cobra.Command {
	var name, prefix string
	cmd := reporting(&cobra.Command{
		Use:   "apply",
		Short: "Make policies, stores, webhooks, issuers and secrets match a file",
		Long: "Make the server match a manifest, or a Pulumi ESC environment, in YAML or JSON.\n\n" +
			"The whole file is checked before anything is written. Nothing is deleted, and an initial\n" +
			"value is used only while its secret has none. A signing secret that Keyturn makes is\n" +
			"printed once.",
		Example: "  keyturn apply -f keyturn.yaml --dry-run\n  keyturn apply -f keyturn.yaml\n  keyturn apply -f esc.yaml --prefix shop/prod",
	}, func(s *session, _ []string) error {
		if name == "" {
			return misuse("-f FILE is missing")
		}
		return s.applyFile(name, prefix, manifest.Parse)
	})
	cmd.Flags().StringVarP(&name, "file", "f", "", "the `file`, or - for standard input")
	cmd.Flags().StringVar(&prefix, "prefix", "", "put the file's secrets under this `path`")
	return previewable(cmd)
}

func importCommand() *cobra.Command {
	var prefix string
	var to manifest.Import
	cmd := reporting(&cobra.Command{
		Use:   "import FILE",
		Short: "Make a secret of each line of a .env file",
		Long: "Make a secret of each NAME=value in a .env file, or in standard input if FILE is -.\n\n" +
			"Every value is a string, exactly as written. One with ${NAME} outside single quotes becomes\n" +
			"a template. A secret that has another value keeps it.",
		Example: "  keyturn import .env --prefix shop/dev --dry-run\n  keyturn import .env --prefix shop/dev",
		ValidArgsFunction: func(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
			return nil, cobra.ShellCompDirectiveDefault
		},
	}, func(s *session, args []string) error {
		if !s.given("prefix") {
			return misuse("--prefix is missing: it says where the secrets go, such as shop/dev")
		}
		return s.applyFile(args[0], prefix, func(name string, r io.Reader, prefix secret.Path, kinds settings.Kinds) (*manifest.File, error) {
			to.Prefix = prefix
			return manifest.ParseDotenv(name, r, to, kinds)
		})
	})
	cmd.Flags().StringVar(&prefix, "prefix", "", "put the secrets under this `path`")
	cmd.Flags().StringVar(&to.RotationPolicy, "policy", "", "give them the rotation policy with this `name`")
	cmd.Flags().BoolVar(&to.Overwrite, "overwrite", false, "replace a value that differs, unless its secret rotates")
	return previewable(cmd)
}

func previewable(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().Bool("dry-run", false, "check the file and show the difference and its effects, and change nothing")
	return cmd
}

func exportCommand() *cobra.Command {
	var templates bool
	cmd := reporting(&cobra.Command{
		Use:   "export [PREFIX]",
		Short: "Print a manifest of what the server has, without values",
		Long: "Print a manifest of the tenant, or only of the secrets under a prefix.\n\n" +
			"It holds no value and no credential, so it is not a backup. The text of a template may\n" +
			"hold a password, so it is masked too, unless you ask for it.",
		Example: "  keyturn export > keyturn.yaml\n  keyturn export shop/prod --json",
	}, func(s *session, args []string) error {
		prefix, err := secret.ParsePrefix(firstOf(args))
		if err != nil {
			return misuse("the prefix %w", err)
		}
		text, err := manifest.Export(s.ctx, s.Client, prefix, manifest.Exporting{JSON: s.json, Templates: templates}, app.Kinds())
		if err != nil {
			return err
		}
		return s.out.Exact(string(text))
	})
	cmd.Flags().BoolVar(&templates, "templates", false, "include the text of each template, which needs the right to read it")
	return cmd
}

func schemaCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "schema",
		Short:   "Print the JSON Schema of manifests, for an editor",
		Example: "  keyturn schema > keyturn.schema.json",
		Args:    argsAsInUse,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := cmd.OutOrStdout().Write(manifest.Schema(app.Kinds()))
			return err
		},
	}
}

type fileParser func(name string, r io.Reader, prefix secret.Path, kinds settings.Kinds) (*manifest.File, error)

func (s *session) parseFile(name, under string, parse fileParser) (*manifest.File, error) {
	prefix, err := secret.ParsePrefix(under)
	if err != nil {
		return nil, misuse("--prefix %w", err)
	}
	if name == "-" {
		return parse("stdin", s.cmd.InOrStdin(), prefix, app.Kinds())
	}
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return parse(name, file, prefix, app.Kinds())
}
