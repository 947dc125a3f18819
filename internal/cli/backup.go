package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"filippo.io/age"
	"github.com/aws/smithy-go"
	"github.com/spf13/cobra"

	"keyturn/internal/app/direct"
	"keyturn/internal/app/local"
	"keyturn/internal/backup"
	"keyturn/internal/client"
	"keyturn/internal/client/awslogin"
	"keyturn/internal/durable"
)

func backupCommands() []*cobra.Command {
	return []*cobra.Command{backupCommand(), restoreCommand(), resumeCommand(), confirmCommand(), rekeyCommand()}
}

// homeFlags name a deployment that is reached directly, and not through its API.
type homeFlags struct{ data, keyFile, table, kmsKey string }

func (h *homeFlags) addTo(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&h.data, "data", "", "the data `folder` of a server that is not running")
	flags.StringVar(&h.keyFile, "key-file", "", "the `file` of its sealing key (default: sealing.key in the data folder)")
	flags.StringVar(&h.table, "table", "", "the DynamoDB table's `name`: the stack's output Table")
	flags.StringVar(&h.kmsKey, "kms-key", "", "the `ARN` of its sealing key: the stack's output SealingKey")
	cmd.MarkFlagsRequiredTogether("table", "kms-key")
	cmd.MarkFlagsMutuallyExclusive("table", "data")
	cmd.MarkFlagsMutuallyExclusive("table", "key-file")
}

func (h *homeFlags) with(ctx context.Context, use func(backup.Deployment) error) error {
	if h.table == "" {
		return local.WithFolder(ctx, h.data, h.keyFile, use)
	}
	d, err := direct.Open(ctx, h.table, h.kmsKey)
	if err != nil {
		return err
	}
	err = use(d)
	if refusal, ok := errors.AsType[smithy.APIError](err); ok && refusal.ErrorCode() == "AccessDeniedException" && strings.Contains(err.Error(), "KMS key") {
		return withHint(err, "the stack's parameter UnsealPrincipalArns must name your role or user, which also needs kms:Decrypt and kms:GenerateDataKey")
	}
	return err
}

func backupCommand() *cobra.Command {
	var home homeFlags
	var keys backupKeys
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save the whole deployment in one encrypted file",
		Long: "Save every tenant's secrets, settings and history in a file that needs only its passphrase or identity.\n\n" +
			"It asks the server at KEYTURN_ADDR, with the operator's token, unless --table or --data is given.\n" + passphraseHelp,
		Example: "  keyturn backup monday.age\n  keyturn backup monday.age --recipient age1... --table NAME --kms-key ARN",
		Args:    argsAsInUse,
		RunE: func(cmd *cobra.Command, args []string) error {
			if _, err := os.Lstat(args[0]); err == nil {
				return fmt.Errorf("%s exists already, and a backup never replaces a file", args[0])
			}
			to, err := keys.recipients(cmd)
			if err != nil {
				return err
			}
			ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
			defer stop()
			if err := saveWhole(args[0], func(w io.Writer) error { return home.take(ctx, w, to) }); err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "The backup is in %s\n", args[0])
			return err
		},
	}
	home.addTo(cmd)
	keys.addTo(cmd, "recipient", "an age public `key`, or a file of them, in place of a passphrase; may be repeated")
	return cmd
}

func (h *homeFlags) take(ctx context.Context, w io.Writer, to []age.Recipient) error {
	if h.table == "" && h.data == "" {
		return downloadBackup(ctx, w, to)
	}
	if h.data != "" {
		if err := local.CheckFolder(h.data); err != nil {
			return err
		}
	}
	return h.with(ctx, func(d backup.Deployment) error { return backup.Take(ctx, d, w, to...) })
}

// downloadBackup uses a key of its own for the journey. So the server never sees
// a passphrase, and a proxy that spools the reply has nothing to read.
func downloadBackup(ctx context.Context, w io.Writer, to []age.Recipient) error {
	c, err := client.FromEnvironment("", awslogin.FromEnvironment())
	if err != nil {
		return err
	}
	key, err := age.GenerateX25519Identity()
	if err != nil {
		return err
	}
	return c.Download(ctx, "/v1/backup", fields{"recipient": key.Recipient().String()}, func(r io.Reader) error {
		if err := backup.Reencrypt(w, to, r, key); err != nil {
			return withHint(fmt.Errorf("the backup was not saved: %w", err), "if the server broke it off, its log has the cause")
		}
		return nil
	})
}

// saveWhole gives a file its name only once all of it is on the disk.
func saveWhole(path string, write func(io.Writer) error) error {
	f, err := os.CreateTemp(filepath.Dir(path), ".backup-*") // mode 0600
	if err != nil {
		return err
	}
	if err = write(f); err == nil {
		err = f.Sync()
	}
	if err := errors.Join(err, f.Close()); err != nil {
		_ = os.Remove(f.Name()) // the cause matters more
		return err
	}
	return durable.Rename(f.Name(), path)
}
