package cli

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strings"

	"filippo.io/age"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"keyturn/internal/cli/screen"
)

const passphraseHelp = "The passphrase comes from --passphrase-file, KEYTURN_BACKUP_PASSPHRASE or a prompt."

// backupKeys are the flags that say what a backup is encrypted to.
type backupKeys struct {
	passphraseFile string
	keys           []string
}

func (k *backupKeys) addTo(cmd *cobra.Command, name, usage string) {
	cmd.Flags().StringVar(&k.passphraseFile, "passphrase-file", "", "the `file` that holds the passphrase")
	cmd.Flags().StringArrayVar(&k.keys, name, nil, usage)
	cmd.MarkFlagsMutuallyExclusive("passphrase-file", name)
}

func (k *backupKeys) recipients(cmd *cobra.Command) (all []age.Recipient, err error) {
	if len(k.keys) == 0 {
		passphrase, err := k.passphrase(cmd, "Passphrase: ", "The same again: ")
		if err != nil {
			return nil, err
		}
		recipient, err := age.NewScryptRecipient(passphrase)
		return []age.Recipient{recipient}, err
	}
	for _, key := range k.keys {
		text, unread := os.ReadFile(key)
		if unread != nil {
			text = []byte(key)
		}
		some, err := age.ParseRecipients(bytes.NewReader(text))
		if err != nil { // which could quote a private key
			return nil, misuse("--recipient: must be an age public key, which begins with age1, or a file of them")
		}
		all = append(all, some...)
	}
	return all, nil
}

func (k *backupKeys) identities(cmd *cobra.Command) (all []age.Identity, err error) {
	if len(k.keys) == 0 {
		passphrase, err := k.passphrase(cmd, "Passphrase: ")
		if err != nil {
			return nil, err
		}
		identity, err := age.NewScryptIdentity(passphrase)
		return []age.Identity{identity}, err
	}
	for _, file := range k.keys {
		text, unread := os.ReadFile(file)
		some, err := age.ParseIdentities(bytes.NewReader(text))
		if unread != nil || err != nil { // either could quote a private key
			return nil, misuse("--identity: must name a readable file of age private keys, as age-keygen writes")
		}
		all = append(all, some...)
	}
	return all, nil
}

func (k *backupKeys) passphrase(cmd *cobra.Command, prompts ...string) (passphrase string, err error) {
	if k.passphraseFile != "" {
		text, err := readText(cmd, k.passphraseFile)
		return strings.TrimRight(text, "\n"), err
	}
	if passphrase = os.Getenv("KEYTURN_BACKUP_PASSPHRASE"); passphrase != "" {
		return passphrase, nil
	}
	if !term.IsTerminal(int(os.Stdin.Fd())) {
		return "", misuse("there is no passphrase: give --passphrase-file, set KEYTURN_BACKUP_PASSPHRASE, or use an age key")
	}
	s := &session{ctx: cmd.Context(), cmd: cmd, log: screen.On(cmd.ErrOrStderr())}
	for i, prompt := range prompts {
		typed, err := s.ask(prompt)
		if err != nil {
			return "", fmt.Errorf("read the passphrase: %w", err)
		}
		if i > 0 && typed != passphrase {
			return "", errors.New("the two passphrases differ")
		}
		passphrase = typed
	}
	return passphrase, nil
}
