package postgres

import (
	"context"
	"errors"
	"regexp"
	"time"

	"keyturn/internal/strategy/sqluser"
)

// ownProgram is the application_name of Keyturn's sessions.
const ownProgram = "keyturn"

// addedHost matches what PgBouncer's application_name_add_host makes of a name:
// "api - 10.0.0.7:51234", or "api - unix(1234@host):6432".
var addedHost = regexp.MustCompile(`^(.*) - ([^ (]+)(?:\(.*\))?:\d+$`)

// Clients needs no grant: any role sees each session's user, database and application_name.
// The address and the kind of session are shown only to one with that user's privileges, or
// those of pg_read_all_stats, so the admin takes such a role if it may.
func (s *session) Clients(ctx context.Context, a sqluser.Account) (clients []sqluser.Client, err error) {
	row, err := s.row(ctx, 3, `
		SELECT quote_ident(current_user),
		       has_table_privilege('pg_stat_activity', 'SELECT') AND has_function_privilege('pg_stat_get_activity(int)', 'EXECUTE'),
		       (SELECT rolname FROM pg_roles WHERE rolname IN (it.rolname, 'pg_read_all_stats')
		           AND NOT pg_has_role(it.oid, 'USAGE') AND NOT pg_has_role('pg_read_all_stats', 'USAGE')
		           AND pg_has_role(session_user, oid, CASE WHEN v16 THEN 'SET' ELSE 'MEMBER' END)
		           AND has_table_privilege(oid, 'pg_stat_activity', 'SELECT')
		           AND has_function_privilege(oid, 'pg_stat_get_activity(int)', 'EXECUTE') ORDER BY oid LIMIT 1)
		FROM pg_roles it, LATERAL (SELECT current_setting('server_version_num')::int >= 160000) _(v16) WHERE it.rolname = $1`, a)
	switch {
	case errors.Is(err, sqluser.ErrNoUser): // so it has no password left to protect
		return nil, nil
	case err != nil:
		return nil, err
	case row[1] != "t" && row[2] == "":
		return nil, errors.New(sqluser.Finding{
			Text: "the admin may not read pg_stat_activity",
			Fix:  "GRANT SELECT ON pg_stat_activity TO " + row[0] + "; GRANT EXECUTE ON FUNCTION pg_stat_get_activity TO " + row[0],
		}.String())
	}
	rows, err := s.tableAs(ctx, row[2], 3, `
		SELECT DISTINCT application_name, CASE WHEN client_port = -1 THEN 'a local socket' ELSE host(client_addr) END, datname
		FROM pg_stat_activity WHERE usename = $1 AND coalesce(backend_type IN ('client backend', 'walsender'), true)`, a.Name)
	for _, row := range rows {
		c := sqluser.Client{Program: row[0], Host: row[1], Database: row[2]}
		if parts := addedHost.FindStringSubmatch(c.Program); parts != nil {
			c.Program, c.Host = parts[1], parts[2]
		}
		if c.Program != ownProgram {
			clients = append(clients, c)
		}
	}
	return clients, err
}

// Retire leaves a transaction open, as PgBouncer closes the server connection of a client that
// hangs up in one. If it were kept, it would either pass for an application's, or keep our
// application_name and so hide the next client that has none.
func (s *session) Retire(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	_ = s.conn.Exec(ctx, "BEGIN READ ONLY").Close() // the login has been judged already
}
