package cli

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"keyturn/internal/app"
	"keyturn/internal/settings"
)

// addKindHelp adds "help strategy [TYPE]" and "help store SCHEME" to the help command.
// They describe this build, and call no server.
func addKindHelp(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	help, _, _ := root.Find([]string{"help"}) // it has just been added
	help.Example = "  keyturn help set\n  keyturn help strategy\n  keyturn help strategy postgres\n  keyturn help store aws+sm"
	ofCommand := help.Run
	help.RunE = func(cmd *cobra.Command, args []string) error {
		out, topic := cmd.OutOrStdout(), firstOf(args)
		found, rest, _ := root.Find(args)
		switch {
		case (topic == "strategy" || topic == "strategies") && len(args) == 1:
			_, err := fmt.Fprintf(out, "Strategies:\n%s\nkeyturn help strategy TYPE lists the settings of one.\n", kindList(app.Kinds().Strategies))
			return err
		case topic == "strategy" || topic == "strategies":
			return explainKind(out, "strategy", app.Kinds().Strategies, args[1])
		case found.Name() == "store" && len(rest) > 0:
			return explainKind(out, "kind of store", app.Kinds().Stores, rest[0])
		}
		ofCommand(cmd, args)
		return nil
	}
}

func kindList(kinds []settings.Kind) string {
	var list strings.Builder
	for _, kind := range kinds {
		fmt.Fprintf(&list, "  %-14s %s\n", kind.Name, kind.Title)
	}
	return list.String()
}

func explainKind(out io.Writer, noun string, kinds []settings.Kind, name string) error {
	kind, ok := settings.Find(kinds, name)
	if !ok {
		return withHint(misuse("there is no %s %q", noun, name), "use one of %s", strings.Join(settings.Names(kinds), ", "))
	}
	var text strings.Builder
	fmt.Fprintf(&text, "%s: %s\n\n%s\n", kind.Name, kind.Title, kind.Help)
	if kind.OperatorOnly {
		text.WriteString("Only the operator may set it up.\n")
	}
	if len(kind.Settings) == 0 {
		text.WriteString("\nIt has no settings.\n")
	} else {
		text.WriteString("\nSettings, for --with " + settingForms + ":\n")
	}
	for name, s := range kind.Settings.All() {
		fmt.Fprintf(&text, "  %-16s %s\n  %-16s   %s\n", name, strings.Join(factsOf(s), ", "), "", s.Help)
	}
	if kind.Name == vendorType {
		text.WriteString(vendorHelp)
	}
	if len(kind.Settings.Credentials()) > 0 {
		text.WriteString("\nA credential is sealed. Give it again when you change an address or an account.\n")
	}
	_, err := io.WriteString(out, text.String())
	return err
}

func factsOf(s *settings.Setting) []string {
	facts := []string{cmp.Or(strings.Join(s.Choices, "|"), string(s.Type))}
	if s.Required {
		facts = append(facts, "required")
	}
	if s.Default != nil {
		facts = append(facts, "default "+strings.Trim(string(s.Default), `"`))
	}
	if s.Role != "" && s.Role != settings.Neutral {
		facts = append(facts, string(s.Role))
	}
	return facts
}
