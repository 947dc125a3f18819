package testenv

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/go-sql-driver/mysql"
)

// MariaDB runs MariaDB until the test ends, with TLS on offer. Each option is "--name=value".
func MariaDB(t testing.TB, options ...string) *Database {
	t.Helper()
	small := []string{"--no-defaults", "--skip-name-resolve", "--innodb-log-file-size=4M", "--innodb-buffer-pool-size=16M", "--key-buffer-size=1M"}
	install := unprivileged(t, "mariadb-install-db", append(small, "--skip-test-db", "--debug-no-sync")...)
	d := newDatabase(t, "mariadb", "super", func(data string) error {
		script := fmt.Sprintf("FLUSH PRIVILEGES;\nCREATE DATABASE %s;\nGRANT ALL ON *.* TO super IDENTIFIED BY '%s' WITH GRANT OPTION;\n", DatabaseName, superuserPassword)
		if err := os.WriteFile(data+".sql", []byte(script), 0o644); err != nil {
			return err
		}
		return runOnce(install, "--datadir="+data, "--tmpdir="+filepath.Dir(data), "--extra-file="+data+".sql")
	})
	d.query = func(ctx context.Context, user, password, script string) (string, error) {
		config := mysql.NewConfig()
		config.Net, config.Addr, config.DBName = "tcp", fmt.Sprintf("%s:%d", d.Host, d.Port), DatabaseName
		config.User, config.Passwd, config.MultiStatements, config.Logger = user, password, true, &mysql.NopLogger{}
		return queryMariaDB(ctx, config, script)
	}
	if _, measuring := t.(*testing.B); !measuring { // as for PostgreSQL
		options = append([]string{"--debug-no-sync"}, options...)
	}
	spec := unprivileged(t, "mariadbd", slices.Concat(small, []string{
		"--datadir=" + d.Dir + "/data", "--tmpdir=" + d.Dir, "--socket=", "--bind-address=" + d.Host, fmt.Sprint("--port=", d.Port),
		"--ssl-cert=" + d.Dir + "/cert.pem", "--ssl-key=" + d.Dir + "/key.pem", "--character-set-server=utf8mb4",
	}, options)...)
	spec.Ready = func() error {
		_, err := d.Query(d.Superuser, d.Password, "")
		return err
	}
	d.Process = Start(t, spec)
	d.crash = d.Kill
	d.replica = func(t testing.TB) *Database {
		r := MariaDB(t, "--server-id=2", "--read-only", "--relay-log=relay")
		r.Exec(t, fmt.Sprintf("CHANGE MASTER TO MASTER_HOST = '%s', MASTER_PORT = %d, MASTER_USER = '%s', MASTER_PASSWORD = '%s', "+
			"MASTER_USE_GTID = slave_pos; START SLAVE", d.Host, d.Port, d.Superuser, d.Password))
		return r
	}
	return d
}

func queryMariaDB(ctx context.Context, config *mysql.Config, script string) (cell string, err error) {
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return "", err
	}
	db := sql.OpenDB(connector)
	defer db.Close()
	if script == "" {
		return "", db.PingContext(ctx)
	}
	rows, err := db.QueryContext(ctx, script)
	if err != nil {
		return "", err
	}
	defer rows.Close()
	for more := true; more && err == nil; more = rows.NextResultSet() {
		if rows.Next() {
			err = rows.Scan(&cell)
		}
	}
	return cell, cmp.Or(err, rows.Err())
}
