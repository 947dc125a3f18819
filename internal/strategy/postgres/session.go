package postgres

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"keyturn/internal/fault"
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
		return fmt.Errorf("verify_query failed: %w", explain(err, s.login.Password))
	}
	return nil
}

func (s *session) SetPassword(ctx context.Context, a sqluser.Account, password secret.Value) error {
	switch err := s.alter(ctx, "", a.Name, password); {
	case hasCode(err, undefinedObject):
		return fault.Refused.Errorf("%w; a role's name is case-sensitive", sqluser.ErrNoUser)
	case hasCode(err, noPrivilege):
		return fmt.Errorf("%w; %s", explain(err), neededPrivilege)
	default:
		return explain(err, password)
	}
}

// SetOwnPassword first leaves the shared role that a login may have put it in.
func (s *session) SetOwnPassword(ctx context.Context, password secret.Value) error {
	return explain(s.alter(ctx, "SET LOCAL ROLE NONE;", s.login.Username, password), password)
}

// alter sends a verifier, so that the password reaches no log. The change must
// survive a crash of the server, and must not wait on a lock until after we
// have given up on it and perhaps made a newer one.
func (s *session) alter(ctx context.Context, first, role string, password secret.Value) error {
	iterations, _ := strconv.Atoi(s.conn.ParameterStatus("scram_iterations")) // told from PostgreSQL 16 on
	verifier, err := scramVerifier(password.RevealText(), iterations)
	if err != nil {
		return err
	}
	return s.conn.Exec(ctx, first+ownNames+`; SET LOCAL lock_timeout = '5s';`+
		` SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';`+
		` ALTER ROLE "`+strings.ReplaceAll(role, `"`, `""`)+`" PASSWORD '`+verifier+`'`).Close()
}

func (s *session) MaySet(ctx context.Context, a sqluser.Account) error {
	rows, err := s.Rows(ctx, `
		SELECT me.rolsuper OR me.oid = it.oid OR me.rolcreaterole AND (
		         current_setting('server_version_num')::int < 160000 OR pg_has_role(it.oid, 'MEMBER WITH ADMIN OPTION')),
		       me.rolsuper OR NOT (it.rolsuper OR it.rolreplication),
		       it.rolcanlogin, coalesce(it.rolvaliduntil > now(), true)
		FROM pg_roles me, pg_roles it WHERE me.rolname = current_user AND it.rolname = $1`, a.Name)
	if err != nil || len(rows) == 0 {
		return cmp.Or(err, sqluser.ErrNoUser)
	}
	for i, unless := range []string{
		neededPrivilege,
		"only a superuser may change the password of a superuser or of a replication role",
		"the role lacks LOGIN",
		"the role's VALID UNTIL has passed, and holds for a new password too",
	} {
		if i >= len(rows[0]) || rows[0][i] != "t" {
			return fault.Refused.Errorf("%s", unless)
		}
	}
	return nil
}

func (s *session) Writable(ctx context.Context) error {
	rows, err := s.Rows(ctx, "SELECT WHERE current_setting('transaction_read_only') = 'on'")
	if err == nil && len(rows) > 0 {
		return sqluser.ErrReadOnly
	}
	return err
}

func (s *session) Rows(ctx context.Context, query string, args ...string) (rows [][]string, err error) {
	params := make([][]byte, len(args))
	for i, arg := range args {
		params[i] = []byte(arg)
	}
	var batch pgconn.Batch // one transaction
	batch.ExecParams("SELECT pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true)", nil, nil, nil, nil)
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
