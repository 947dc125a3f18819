package cli

import (
	"fmt"
	"net/http"
	"time"

	"github.com/spf13/cobra"

	"keyturn/internal/api"
	"keyturn/internal/client"
)

func rotateCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "rotate PATH",
		Short:   "Rotate a secret now, and wait for the result",
		Example: "  keyturn rotate shop/prod/API_KEY",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			c, err := client.FromEnvironment()
			if err != nil {
				return err
			}
			var r api.Rotation
			err = c.Do(cmd.Context(), http.MethodPost, "/v1/rotate", map[string]string{"path": args[0]}, &r)
			for told := 0; err == nil && r.Status == "pending"; {
				if r.Error != nil && r.Attempts > told {
					cmd.PrintErrf("attempt %d failed, and will be retried: %s\n", r.Attempts, *r.Error)
					told = r.Attempts
				}
				time.Sleep(100 * time.Millisecond)
				err = c.Do(cmd.Context(), http.MethodGet, "/v1/rotations/"+r.ID, nil, &r)
			}
			if err != nil {
				return err
			}
			if r.Status != "success" {
				return fmt.Errorf("the rotation %s failed: %s", r.ID, *r.Error)
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s is now at version %d\n", r.Path, *r.NewVersion)
			return err
		},
	}
}
