package postgres

import (
	"context"
	_ "embed" // for the query
	"strings"

	"keyturn/internal/strategy/sqluser"
)

//go:embed privileges.sql
var lacksQuery string

// lacks asks on the admin's session. The catalog is open to any role, and a
// session that is kept has it in its caches.
func lacks(ctx context.Context, p sqluser.Pair) (names []string, err error) {
	err = p.AsAdmin(ctx, func(s sqluser.Session) error {
		rows, err := s.Rows(ctx, lacksQuery, p.Active.Name, p.Next.Name)
		for _, row := range rows {
			names = append(names, strings.Join(row, " "))
		}
		return err
	})
	return names, err
}
