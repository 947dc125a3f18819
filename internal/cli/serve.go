package cli

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"keyturn/internal/app/local"
)

func serveCommand() *cobra.Command {
	var o local.Options
	var jsonLog bool
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run Keyturn on this machine",
		Long: "Run the API, the scheduler and the rotator as one process.\n\n" +
			"KEYTURN_ADMIN_TOKEN sets the first token. Without it, one is made and saved in the data folder.",
		Example: "  keyturn serve --data /var/lib/keyturn",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
			defer stop()
			context.AfterFunc(ctx, stop) // a second signal ends the process at once
			o.Out, o.Log = cmd.OutOrStdout(), slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
			if jsonLog {
				o.Log = slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), nil))
			}
			return local.Serve(ctx, o)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&o.Data, "data", ".keyturn", "the data `folder`, which is made if it is missing")
	flags.StringVar(&o.KeyFile, "key-file", "", "the `file` of the sealing key (default: sealing.key in the data folder)")
	flags.StringVar(&o.Listen, "listen", "127.0.0.1:8700", "the `address` to listen on")
	flags.StringVar(&o.TLSCert, "tls-cert", "", "serve HTTPS with the certificate chain in this PEM `file`")
	flags.StringVar(&o.TLSKey, "tls-key", "", "the PEM `file` of the certificate's key")
	flags.BoolVar(&o.AllowPlainHTTP, "allow-plain-http", false, "serve plain HTTP off loopback, behind a proxy that ends TLS")
	flags.BoolVar(&jsonLog, "log-json", false, "log JSON lines, and not key=value pairs")
	flags.BoolVar(&o.Example, "example", false, "add a secret that rotates every few seconds, and show what to try")
	return cmd
}
