package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"keyturn/internal/app"
	"keyturn/internal/cli/screen"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
	"keyturn/internal/strategy/vendorkey/definition"
	"keyturn/internal/wire"
)

const vendorHelp = `
--vendor NAME or --vendor @FILE gives the vendor or the definition, and --with takes each input by its name.
keyturn vendor list shows the built-in vendors, and keyturn vendor show NAME the inputs of one.
A secret input, such as token, is given in one of these ways:

  --with token=@admin.key          sealed with the strategy
  --with token.secret=ops/ADMIN    read from that secret at each use; token.key=KEY picks one key of it
  --with token.self=true           the secret's own key makes its successor

Give a sealed input again when you change the address, the definition or any other input.
`

func vendorCommand() *cobra.Command {
	return menu(&cobra.Command{Use: "vendor", Aliases: []string{"vendors"}, Short: "Vendors whose API keys Keyturn can rotate"},
		vendorListCommand(), vendorShowCommand(), vendorKeysCommand(), vendorTryCommand(), vendorSchemaCommand())
}

// offline makes a command that calls no server, and so needs no token.
func offline(cmd *cobra.Command, do action) *cobra.Command {
	cmd.Args = argsAsInUse
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		asJSON, _ := cmd.Flags().GetBool("json") // false where there is no such flag
		return do(&session{ctx: cmd.Context(), cmd: cmd, out: screen.On(cmd.OutOrStdout()), log: screen.On(cmd.ErrOrStderr()), json: asJSON}, args)
	}
	return cmd
}

func vendorListCommand() *cobra.Command {
	vendors := listing[wire.Vendor]{header: "NAME TESTED KEYS", row: func(_ screen.Screen, v wire.Vendor) []string {
		return []string{v.Name, v.Tested, v.Title}
	}}
	cmd := offline(&cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List the built-in vendors", Example: "  keyturn vendor list",
		Long: "List this build's vendors. TESTED is real for one that has run against a real server,\nand spec for one that was only held to the vendor's document.",
	}, func(s *session, _ []string) error {
		all, err := app.Vendors()
		if err != nil {
			return err
		}
		return vendors.print(s, all)
	})
	cmd.Flags().Bool("json", false, "print the result as JSON")
	return cmd
}

func vendorShowCommand() *cobra.Command {
	var asYAML bool
	cmd := offline(&cobra.Command{
		Use: "show NAME", Aliases: []string{"get"}, Short: "Show a vendor's inputs, the rights that it needs, and a command to copy",
		Example: "  keyturn vendor show sendgrid\n  keyturn vendor show sendgrid --yaml > mine.yaml", ValidArgsFunction: oneOf(definition.Names()...),
	}, func(s *session, args []string) error {
		all, err := app.Vendors()
		switch i := slices.IndexFunc(all, func(v wire.Vendor) bool { return v.Name == args[0] }); {
		case err != nil:
			return err
		case i < 0:
			return withHint(fmt.Errorf("there is no built-in vendor %q", args[0]), "use one of %s", strings.Join(definition.Names(), ", "))
		case asYAML && s.json:
			return misuse("give --yaml or --json, and not both")
		case asYAML:
			return s.out.Exact(all[i].Definition)
		case s.json:
			return s.out.JSON(all[i])
		default:
			return s.out.Exact(explainVendor(all[i]))
		}
	})
	cmd.Flags().BoolVar(&asYAML, "yaml", false, "print its definition, as a start for your own")
	cmd.Flags().Bool("json", false, "print the result as JSON")
	return cmd
}

func explainVendor(v wire.Vendor) string {
	var text strings.Builder
	tested := "never run against the vendor, and only checked against this document: "
	if v.Tested == "real" {
		tested = "against a real server. Its source: "
	}
	fmt.Fprintf(&text, "%s: %s\n\n%s\n\nAddress: %s\nRights:  %s\nTested:  %s%s\n", v.Name, v.Title, strings.TrimSpace(v.Help),
		cmp.Or(cell(v.Address), "your own server's"), strings.TrimSpace(v.Rights), tested, v.Source)
	for _, warning := range v.Warnings {
		fmt.Fprintf(&text, "Warning: %s\n", warning)
	}
	text.WriteString("\nInputs, for --with " + settingForms + ":\n")
	for _, input := range v.Inputs {
		if input.Role != settings.Credential {
			input.Role = ""
		}
		facts := strings.Replace(strings.Join(factsOf(&input), ", "), "default null", "optional", 1)
		fmt.Fprintf(&text, "  %-20s %s\n  %-20s   %s\n", input.Name, facts, "", strings.TrimSpace(input.Help))
	}
	fmt.Fprintf(&text, "\nTo rotate a new key:\n  keyturn set PATH --vendor %s%s --policy POLICY\n", v.Name, neededFlags(v.Address == nil, v.Inputs))
	text.WriteString("To take over a key that is in use, write put for set, and give that key.\n")
	return text.String()
}

// neededFlags returns a --with for all that has no default.
func neededFlags(address bool, inputs settings.Fields) (flags string) {
	if address {
		flags = " --with address=URL"
	}
	for _, input := range inputs {
		if input.Role == settings.Credential {
			flags += fmt.Sprintf(" --with %s=@%[1]s.txt", input.Name)
		} else if input.Required {
			flags += fmt.Sprintf(" --with %s=%s", input.Name, strings.ToUpper(input.Name))
		}
	}
	return flags
}

func vendorKeysCommand() *cobra.Command {
	var unsaved strategyFlags
	keys := listing[wire.VendorKey]{"HANDLE NAME LAST_USED STATE", func(out screen.Screen, k wire.VendorKey) []string {
		return []string{k.Handle, cell(k.Name), out.Time(k.LastUsed), k.State}
	}, "the vendor lists no key"}
	cmd := reporting(&cobra.Command{
		Use: "keys PATH", Short: "List the keys that a secret's vendor has, to pick a handle",
		Long: "List the keys that a secret's vendor has, whoever made them. Those of this secret have a STATE.\n\n" +
			"With --vendor and --with, the secret need not exist yet.",
		Example: "  keyturn vendor keys shop/prod/SENDGRID_KEY\n  keyturn set shop/prod/SENDGRID_KEY --handle HANDLE",
	}, onPath(func(s *session, path string) error {
		body, err := unsaved.toTry(s, path)
		if err != nil {
			return err
		}
		var list wire.List[wire.VendorKey]
		if err := s.post("/v1/vendor-keys", body, &list); err != nil {
			return err
		}
		return keys.print(s, append([]wire.VendorKey{}, list.Data...))
	}))
	unsaved.declare(cmd)
	return cmd
}

// hintAtHandle says what to run if a vendor's key could never be revoked.
func (s *session) hintAtHandle(d wire.Description) {
	if d.EffectiveStrategy != vendorType || d.Version == 0 || d.Status == "rotating" {
		return
	}
	var list wire.List[wire.Credential]
	known := func(c wire.Credential) bool { return c.State == secret.Live && c.Handle != nil }
	if s.get("/v1/credentials/"+string(d.Path), &list) == nil && !slices.ContainsFunc(list.Data, known) {
		s.note("hint: the current key needs its handle to be revoked: find it with keyturn vendor keys %s, then run keyturn set %[1]s --handle HANDLE", d.Path)
	}
}

func vendorSchemaCommand() *cobra.Command {
	return offline(&cobra.Command{
		Use: "schema", Short: "Print the JSON Schema of definitions, for an editor", Example: "  keyturn vendor schema > vendor.schema.json",
	}, func(s *session, _ []string) error { return s.out.Exact(string(definition.Schema())) })
}
