// Package postgres is the strategy for the passwords of PostgreSQL roles.
package postgres

import (
	"context"
	"errors"
	"os"
	"sync"

	"github.com/jackc/pgx/v5/pgconn"

	"keyturn/internal/egress"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/admin"
	"keyturn/internal/strategy/sqluser"
)

// Kind returns the strategy "postgres".
func Kind(client *egress.Client) strategy.Kind {
	blank := sync.OnceValues(blankConfig)
	return sqluser.Kind(sqluser.Dialect{
		Type: "postgres", Title: "PostgreSQL", DefaultPort: 5432, NeedsDatabase: true, Setup: setup(),
		ParseAccount: parseRole, CheckPassword: checkPassword, Compare: compare,
		Connect: func(ctx context.Context, to sqluser.Endpoint, as admin.Login) (sqluser.Session, error) {
			config, err := blank()
			if err != nil {
				return nil, err
			}
			conn, err := pgconn.ConnectConfig(ctx, configure(config, to, as))
			if err != nil {
				return nil, explainLogin(err, to, as.Password)
			}
			return &session{conn, as}, nil
		},
		Challenge: func(ctx context.Context, to sqluser.Endpoint, user string) (sqluser.Hashing, error) {
			config, err := blank()
			if err != nil {
				return sqluser.Hashing{}, err
			}
			return challenge(ctx, configure(config, to, admin.Login{Username: user, Password: secret.StringValue("never sent")}), to)
		},
	}, client)
}

func parseRole(name string) (sqluser.Account, error) {
	if len(name) > 63 { // the server would cut it short, perhaps to another role's name
		return sqluser.Account{}, errors.New("a role's name has at most 63 bytes")
	}
	return sqluser.Account{Name: name}, nil
}

// blankConfig owes nothing to the host. pgx takes whatever is not named from PG*
// variables and from files in the home folder, which are not a tenant's to use.
func blankConfig() (*pgconn.Config, error) {
	if err := os.Unsetenv("PGSERVICE"); err != nil { // the one that no setting overrides
		return nil, err
	}
	return pgconn.ParseConfig(`host=unset port=1 user=unset password=unset dbname=unset connect_timeout=0
		sslmode=disable sslrootcert='' sslcert='' sslkey='' sslpassword='' sslcertmode=disable sslnegotiation=postgres
		target_session_attrs=any min_protocol_version=3.0 max_protocol_version=3.0 channel_binding=prefer require_auth=''`)
}

func configure(blank *pgconn.Config, to sqluser.Endpoint, as admin.Login) *pgconn.Config {
	config := blank.Copy()
	config.Host, config.Port, config.Database, config.TLSConfig = to.Host, uint16(to.Port), to.Database, to.TLS
	config.User, config.Password = as.Username, as.Password.RevealText()
	config.RuntimeParams = map[string]string{"application_name": ownProgram, "client_encoding": "UTF8"}
	config.MaxProtocolMessageBodyLen = egress.MaxReplyBytes
	// Dial resolves the name itself, so that it judges the address that it uses.
	config.DialFunc = to.Dial
	config.LookupFunc = func(_ context.Context, host string) ([]string, error) { return []string{host}, nil }
	return config
}
