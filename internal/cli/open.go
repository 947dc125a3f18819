package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"keyturn/internal/cli/environ"
	"keyturn/internal/client"
	"keyturn/internal/secret"
	"keyturn/internal/wire"
)

const namingHelp = "A variable has the secret's name below the prefix, with _ for each / - or dot. An object also gives a\n" +
	"variable for each key: DB with {\"password\": ...} gives DB and DB_PASSWORD."

func declareNaming(cmd *cobra.Command, naming *environ.Naming) {
	cmd.Flags().BoolVar(&naming.Upper, "upper", false, "change variables' names to upper case")
}

func declareLayout(cmd *cobra.Command, layout *environ.Layout) {
	cmd.Flags().Var(&layout.Format, "format", "one of "+strings.Join(environ.Formats(), ", "))
	offer(cmd, "format", oneOf(environ.Formats()...))
	declareNaming(cmd, &layout.Naming)
}

// prefixIn wants the whole tenant spelled "/", as an empty argument is usually a variable that was not set.
func prefixIn(text string) (secret.Path, error) {
	if text == "" {
		return "", misuse("PREFIX is empty; / is the whole tenant")
	}
	prefix, err := secret.ParsePrefix(text)
	if err != nil {
		return "", misuse("the prefix %w", err)
	}
	return prefix, nil
}

// open reads every value under a prefix.
func (s *session) open(prefix secret.Path) (opened wire.Opened, err error) {
	err = s.post("/v1/open", fields{"path": prefix}, &opened)
	if err == nil && len(opened.Values) == 0 {
		err = fmt.Errorf("%w under %q", client.ErrEmpty, prefix)
	}
	return opened, err
}

func openCommand() *cobra.Command {
	layout := environ.Layout{Format: environ.JSON}
	var reveal bool
	cmd := reporting(&cobra.Command{
		Use: "open PREFIX", Short: "Print every value under a prefix, as JSON, dotenv or shell", SuggestFor: []string{"env"},
		Long: "Print every value under a prefix. On a terminal, values are masked unless you ask.\n\n" + namingHelp,
		Example: `  keyturn open shop/prod --reveal
  keyturn open shop/dev --format dotenv > .env
  eval "$(keyturn open shop/dev --format shell)"`,
	}, func(s *session, args []string) error {
		prefix, err := prefixIn(args[0])
		if err != nil {
			return err
		}
		if s.json && layout.Format != environ.JSON {
			return misuse("give --json or --format, and not both")
		}
		opened, err := s.open(prefix)
		if err != nil {
			return err
		}
		layout.Masked = s.out.Terminal && !reveal
		text, err := layout.Render(opened)
		if err != nil {
			return err
		}
		if layout.Masked && len(opened.Public) < len(opened.Values) {
			defer s.note("values are masked on a terminal; --reveal shows them")
		}
		return s.out.Exact(text)
	})
	declareLayout(cmd, &layout)
	cmd.Flags().BoolVar(&reveal, "reveal", false, "show values on a terminal too")
	return cmd
}
