package mysql

import (
	"context"
	"errors"

	"keyturn/internal/strategy/sqluser"
)

// markAsOwn lets any Keyturn process tell this session from an application's, by a lock that is
// named after it and so blocks nobody. A connection's attributes would not do: they are
// kept only by the performance schema, which is often off.
func (s *session) markAsOwn(ctx context.Context) {
	// If the server refuses, as Galera may, the session counts as a client for as long as it lasts.
	_, _ = s.conn.ExecContext(ctx, "DO GET_LOCK(CONCAT('keyturn-', CONNECTION_ID()), 0)")
}

// Clients goes by the user's name, as the server does not show which account of that name a session has.
func (s *session) Clients(ctx context.Context, a sqluser.Account) (clients []sqluser.Client, err error) {
	if err := s.maySeeSessions(ctx); err != nil {
		return nil, err
	}
	rows, err := s.Rows(ctx, `
		SELECT DISTINCT LEFT(HOST, CHAR_LENGTH(HOST) - LOCATE(':', REVERSE(HOST))), COALESCE(DB, '') FROM information_schema.PROCESSLIST
		WHERE CAST(USER AS BINARY) = CAST(? AS BINARY) AND COMMAND NOT IN ('Quit', 'Killed') AND IS_USED_LOCK(CONCAT('keyturn-', ID)) IS NULL`, a.Name)
	for _, row := range rows {
		if len(row) != 2 {
			return nil, errors.New("the server's answer does not fit the query")
		}
		clients = append(clients, sqluser.Client{Host: row[0], Database: row[1]})
	}
	return clients, err
}

// maySeeSessions fails without PROCESS, when the process list would silently leave other users out.
// It reads a small table that needs that privilege, as SHOW GRANTS also lists one that was
// granted after this session began, and that the session does not have.
func (s *session) maySeeSessions(ctx context.Context) error {
	_, err := s.text(ctx, "SELECT COUNT(*) FROM information_schema.INNODB_CMP")
	if !is(err, privilegeNeeded) {
		return explain(err)
	}
	me, err := s.me(ctx)
	if err != nil {
		return err
	}
	return errors.New(sqluser.Finding{Text: "the admin needs PROCESS", Fix: grant{"PROCESS", "*.*"}.statement(me)}.String())
}

// Retire does nothing, as no proxy is known to Keyturn.
func (s *session) Retire(context.Context) {}
