// Package mysql is the strategy for the passwords of MySQL and MariaDB accounts.
package mysql

import (
	"context"
	"crypto/tls"
	"database/sql"
	"errors"
	"fmt"
	"regexp"
	"strings"

	driver "github.com/go-sql-driver/mysql"

	"keyturn/internal/egress"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/admin"
	"keyturn/internal/strategy/sqluser"
)

// Kind returns the strategy "mysql".
func Kind(client *egress.Client) strategy.Kind {
	return sqluser.Kind(sqluser.Dialect{
		Type: "mysql", Title: "MySQL or MariaDB", DefaultPort: 3306, Setup: setup(), ParseAccount: parseAccount, Connect: connect, Compare: compare,
	}, client)
}

// accountPattern matches NAME or NAME@HOST, where each is bare or in quotes. A
// bare name runs to the last @.
var accountPattern = regexp.MustCompile(`^(` + quoted + "|[^'`].*?)(?:@(" + quoted + "|[^'`@]+))?$")

const quoted = "'(?:[^']|'')+'|`(?:[^`]|``)+`"

func parseAccount(text string) (sqluser.Account, error) {
	parts := accountPattern.FindStringSubmatch(text)
	if parts == nil || strings.Contains(text, "@") && parts[1] == text && unquote(text) == text { // or a bare name with a broken host
		return sqluser.Account{}, errors.New("must be NAME, NAME@HOST or 'NAME'@'HOST'")
	}
	a := sqluser.Account{Name: unquote(parts[1]), Host: unquote(parts[2])}
	if len([]rune(a.Name)) > 128 || len(a.Host) > 255 {
		return a, errors.New("a name has at most 128 characters, and a host 255")
	}
	return a, nil
}

func unquote(text string) string {
	if text == "" || text[0] != '\'' && text[0] != '`' {
		return text
	}
	mark := text[:1]
	return strings.ReplaceAll(text[1:len(text)-1], mark+mark, mark)
}

func connect(ctx context.Context, to sqluser.Endpoint, as admin.Login) (sqluser.Session, error) {
	s, err := open(ctx, to, as)
	switch {
	case err == nil:
		s.markAsOwn(ctx)
		return s, nil
	case is(err, tlsRequired), is(err, accessDenied) && to.TLS == nil && worksWithTLS(ctx, to, as):
		return nil, errors.New("the server or the account requires TLS, and tls is disable")
	}
	return nil, explainLogin(err, as)
}

// worksWithTLS tells a missing TLS from a wrong password, which the server does
// not. Unchecked TLS is no less safe than the plain text that was asked for.
func worksWithTLS(ctx context.Context, to sqluser.Endpoint, as admin.Login) bool {
	to.TLS = &tls.Config{InsecureSkipVerify: true, MinVersion: tls.VersionTLS12}
	s, err := open(ctx, to, as)
	if err == nil {
		s.Close()
	}
	return err == nil
}

// open uses no option file and no variable: the driver reads none.
func open(ctx context.Context, to sqluser.Endpoint, as admin.Login) (*session, error) {
	config := driver.NewConfig()
	config.Net, config.Addr, config.DBName, config.TLS, config.DialFunc = "tcp", to.Address(), to.Database, to.TLS, to.Dial
	config.User, config.Passwd, config.Logger = as.Username, as.Password.RevealText(), &driver.NopLogger{}
	config.ConnectionAttributes = "program_name:keyturn"
	connector, err := driver.NewConnector(config)
	if err != nil {
		return nil, fmt.Errorf("set up the driver: %w", err)
	}
	s := &session{db: sql.OpenDB(connector), login: as}
	if s.conn, err = s.db.Conn(ctx); err != nil {
		_ = s.db.Close() // it has no connection
		return nil, err
	}
	return s, nil
}
