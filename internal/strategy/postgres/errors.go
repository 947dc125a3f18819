package postgres

import (
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/strategy/sqluser"
)

// SQLSTATE codes.
const (
	notAuthorized   = "28000"
	wrongPassword   = "28P01"
	noPrivilege     = "42501"
	undefinedObject = "42704"
)

const neededPrivilege = "the admin needs CREATEROLE, and from PostgreSQL 16 the ADMIN option on the role"

func explainLogin(err error, to sqluser.Endpoint, password secret.Value) error {
	said, answered := errors.AsType[*pgconn.PgError](err)
	switch {
	case !answered && strings.Contains(err.Error(), "server refused TLS"): // pgx has no type for it
		return sqluser.ErrNoTLS
	case !answered:
		return sqluser.Explain(err, password)
	case said.Code == wrongPassword:
		return sqluser.ErrPassword
	case said.Code == notAuthorized && to.TLS == nil && strings.Contains(said.Message, "pg_hba.conf"):
		return fmt.Errorf("the server may require TLS, and tls is disable: %w", explain(err, password))
	}
	return explain(err, password)
}

// explain classifies a statement's error. An ERROR has rolled the transaction
// back. A FATAL may have come after the commit.
func explain(err error, hide ...secret.Value) error {
	said, answered := errors.AsType[*pgconn.PgError](err)
	if !answered {
		return sqluser.Explain(err, hide...)
	}
	kind := fault.Unknown
	if said.SeverityUnlocalized == "ERROR" {
		kind = fault.Refused
	}
	return kind.Errorf("%s (SQLSTATE %.5s)", secret.Scrub(said.Message, hide...), secret.Scrub(said.Code))
}

func hasCode(err error, code string) bool {
	said, answered := errors.AsType[*pgconn.PgError](err)
	return answered && said.Code == code
}
