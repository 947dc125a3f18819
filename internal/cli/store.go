package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/spf13/cobra"

	"keyturn/internal/app"
	"keyturn/internal/cli/screen"
	"keyturn/internal/client"
	"keyturn/internal/settings"
	"keyturn/internal/wire"
)

func storeKind() kind { return kind{command: "store", noun: "store connection", route: "/v1/stores"} }

func storeCommand() *cobra.Command {
	k := storeKind()
	cmd := k.menu("stores", "Store connections: where copies may go",
		listOf(k, listing[settings.Object]{header: "NAME SCHEME ALLOWED ADDRESS", row: func(_ screen.Screen, c settings.Object) []string {
			var allowed []string
			_ = json.Unmarshal(c["allowed"], &allowed) // every connection has the list
			return []string{c.Text("name"), c.Text("scheme"), joined(allowed), c.Text("address")}
		}}), k.show(), storeCreateCommand(), storeEditCommand(), k.remove("Delete a store connection; the store keeps what it holds"), storeTestCommand())
	cmd.Long = cmd.Short + ".\n\nSchemes:\n" + kindList(app.Kinds().Stores) + "\nkeyturn help store SCHEME lists the settings of one."
	return cmd
}

type connectionFlags struct {
	scheme        string
	allowed, with []string
}

func (f *connectionFlags) declare(cmd *cobra.Command) *cobra.Command {
	schemes := settings.Names(app.Kinds().Stores)
	cmd.Flags().StringVar(&f.scheme, "scheme", "", "the `scheme` of its URIs: "+strings.Join(schemes, ", "))
	cmd.Flags().StringSliceVar(&f.allowed, "allow", nil, "the `prefixes` in the store that secrets may use; / is all of it")
	cmd.Flags().StringArrayVar(&f.with, "with", nil, "a `setting` that keyturn help store SCHEME lists: "+settingForms)
	offer(cmd, "scheme", oneOf(schemes...))
	return cmd
}

// save changes what the flags name, and puts the whole connection.
func (f *connectionFlags) save(s *session, did, route string, connection settings.Object) error {
	if s.given("scheme") {
		connection = connection.With("scheme", f.scheme)
	}
	connection, err := s.assignTo(connection, f.with, app.Kinds().Stores, "scheme")
	if err != nil {
		return err
	}
	if s.given("allow") {
		connection = connection.With("allowed", f.allowed)
	}
	return storeKind().write(s, did, http.MethodPut, route, connection)
}

func storeCreateCommand() *cobra.Command {
	var f connectionFlags
	return f.declare(reporting(&cobra.Command{
		Use: "create NAME", Aliases: []string{"add"}, Short: "Create a store connection",
		Example: `  keyturn store create aws --scheme aws+sm --allow shop/
  keyturn store create bao --scheme openbao+kv2 --allow secret/shop/ \
    --with address=https://bao.internal:8200 --with token=@bao.token`,
	}, func(s *session, args []string) error {
		if f.scheme == "" || len(f.allowed) == 0 {
			return misuse("a store connection needs --scheme and --allow")
		}
		// The API's put would replace one, and lose its credentials.
		route := storeKind().route + "/" + url.PathEscape(args[0])
		if err := s.get(route, nil); err == nil {
			return withHint(fmt.Errorf("there is already a store connection %q", args[0]), "keyturn store edit changes it")
		} else if client.StatusOf(err) != http.StatusNotFound {
			return err
		}
		return f.save(s, "created", route, nil)
	}))
}

func storeEditCommand() *cobra.Command {
	var f connectionFlags
	return f.declare(storeKind().onOne(&cobra.Command{
		Use: "edit NAME", Aliases: []string{"update"}, Short: "Change a store connection",
		Long:    "Change the settings that you name; KEY:=null removes one.\nA new address, another account or a wider --allow needs the credentials again.",
		Example: "  keyturn store edit bao --with token=@new.token",
	}, func(s *session, route string, _ []string) error {
		var connection settings.Object
		if err := s.get(route, &connection); err != nil {
			return err
		}
		return f.save(s, "changed", route, connection)
	}))
}

func storeTestCommand() *cobra.Command {
	return storeKind().onOne(&cobra.Command{Use: "test NAME", Short: "Try a store connection, and change nothing"}, func(s *session, route string, args []string) error {
		var trial wire.Trial
		if err := s.post(route+"/test", nil, &trial); err != nil {
			return err
		}
		if !trial.OK {
			return s.failed(trial, withHint(errors.New(trial.Error), "keyturn store show %s shows its settings", args[0]))
		}
		return s.done(trial, "the store connection %s works", args[0])
	})
}
