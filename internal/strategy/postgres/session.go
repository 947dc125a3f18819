package postgres

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"keyturn/internal/secret"
	"keyturn/internal/strategy/admin"
	"keyturn/internal/strategy/sqluser"
)

// session sets nothing beyond a transaction, so that a pooler may stand between.
type session struct {
	conn  *pgconn.PgConn
	login admin.Login
}

// ownNames keeps the functions of the database's users out of the admin's statements.
const ownNames = "SET LOCAL search_path = pg_catalog, pg_temp"

func (s *session) Try(ctx context.Context, _ sqluser.Account, query string) error {
	if query == "" {
		return nil
	}
	err := s.conn.Exec(ctx, "BEGIN READ ONLY").Close()
	if err == nil { // this protocol takes one statement only, so none can follow a COMMIT
		_, err = s.conn.ExecParams(ctx, query, nil, nil, nil, nil).Close()
	}
	if err != nil {
		return fmt.Errorf("%w: %w", sqluser.ErrQuery, explain(err, s.login.Password))
	}
	return nil
}

func (s *session) SetPassword(ctx context.Context, a sqluser.Account, password secret.Value, h sqluser.Hashing) error {
	err := s.alter(ctx, "", a.Name, password, h)
	if hasCode(err, undefinedObject) {
		return errNoRole()
	}
	return explainChange(err, password)
}

// SetOwnPassword first leaves the shared role that a login may have put it in.
func (s *session) SetOwnPassword(ctx context.Context, password secret.Value, h sqluser.Hashing) error {
	return explainChange(s.alter(ctx, "SET LOCAL ROLE NONE;", s.login.Username, password, h), password)
}

// alter changes a password. The change must survive a crash of the server, and must
// not wait on a lock until after we have given up on it and perhaps made a newer one.
func (s *session) alter(ctx context.Context, first, role string, password secret.Value, h sqluser.Hashing) error {
	if h.Salt == nil {
		h.Iterations, _ = strconv.Atoi(s.conn.ParameterStatus("scram_iterations")) // told from PostgreSQL 16 on
	}
	literal, err := passwordLiteral(role, password.RevealText(), h)
	if err != nil {
		return err
	}
	switch {
	case h.Plain && h.MD5:
		first += "SET LOCAL password_encryption = 'md5';"
	case h.Plain:
		first += "SET LOCAL password_encryption = 'scram-sha-256';"
	}
	return s.conn.Exec(ctx, first+ownNames+`; SET LOCAL lock_timeout = '5s';`+
		` SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';`+
		` ALTER ROLE "`+strings.ReplaceAll(role, `"`, `""`)+`" PASSWORD `+literal).Close()
}

func (s *session) Writable(ctx context.Context) error {
	rows, err := s.Rows(ctx, "SELECT WHERE current_setting('transaction_read_only') = 'on'")
	if err == nil && len(rows) > 0 {
		return sqluser.ErrReadOnly
	}
	return err
}

// Pooled relies on a pooler's making up the process id that it gives at login.
func (s *session) Pooled(ctx context.Context) (bool, error) {
	rows, err := s.Rows(ctx, "SELECT WHERE pg_backend_pid()::text <> $1", fmt.Sprint(s.conn.PID()))
	return len(rows) > 0, err
}

func (s *session) Position(ctx context.Context) (string, error) {
	rows, err := s.table(ctx, 1, "SELECT pg_current_wal_flush_lsn()")
	if err != nil || len(rows) == 0 {
		return "", err
	}
	return rows[0][0], nil
}

func (s *session) HasReached(ctx context.Context, position string) (bool, error) {
	rows, err := s.Rows(ctx, "SELECT WHERE NOT pg_is_in_recovery() OR pg_last_wal_replay_lsn() >= $1::pg_lsn", position)
	return len(rows) > 0, err
}

// version returns the server's major version, or 0 if it is not told.
func (s *session) version() (major int) {
	_, _ = fmt.Sscanf(s.conn.ParameterStatus("server_version"), "%d", &major)
	return major
}

// table is Rows for an answer that must have this many columns.
func (s *session) table(ctx context.Context, columns int, query string, args ...string) ([][]string, error) {
	return s.tableAs(ctx, "", columns, query, args...)
}

func (s *session) tableAs(ctx context.Context, role string, columns int, query string, args ...string) ([][]string, error) {
	rows, err := s.rowsAs(ctx, role, query, args...)
	if err == nil && slices.ContainsFunc(rows, func(row []string) bool { return len(row) != columns }) {
		return nil, errors.New("the server's answer does not fit the query")
	}
	return rows, err
}

func (s *session) Rows(ctx context.Context, query string, args ...string) ([][]string, error) {
	return s.rowsAs(ctx, "", query, args...)
}

// rowsAs runs a query in a transaction of its own, as another role unless that is "".
func (s *session) rowsAs(ctx context.Context, role, query string, args ...string) (rows [][]string, err error) {
	params := make([][]byte, len(args))
	for i, arg := range args {
		params[i] = []byte(arg)
	}
	var batch pgconn.Batch
	// Compiling a query about the catalog takes far longer than running it.
	batch.ExecParams("SELECT pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true), pg_catalog.set_config('jit', 'off', true)", nil, nil, nil, nil)
	if role != "" {
		batch.ExecParams("SELECT set_config('role', $1, true)", [][]byte{[]byte(role)}, nil, nil, nil)
	}
	batch.ExecParams(query, params, nil, nil, nil)
	results := s.conn.ExecBatch(ctx, &batch)
	for results.NextResult() {
		rows = nil // only the last answer is wanted
		result := results.ResultReader()
		for len(rows) < sqluser.MaxRows && result.NextRow() {
			var row []string
			for _, cell := range result.Values() {
				row = append(row, string(cell))
			}
			rows = append(rows, row)
		}
		_, _ = result.Close() // results has its error
	}
	return rows, explain(results.Close())
}

func (s *session) Ping(ctx context.Context) error { return s.conn.Ping(ctx) }

func (s *session) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = s.conn.Close(ctx) // the socket is closed in any case
}
