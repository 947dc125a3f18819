package testenv

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
)

// Postgres runs PostgreSQL until the test ends, with SCRAM logins and with TLS
// on offer. Each setting is "name=value".
func Postgres(t testing.TB, settings ...string) *Database {
	t.Helper()
	initdb := unprivileged(t, "initdb", "--username=postgres", "--auth=scram-sha-256", "--encoding=UTF8", "--locale=C", "--no-sync")
	d := newDatabase(t, "postgres", "postgres", func(data string) error {
		if err := os.WriteFile(data+".password", []byte(superuserPassword), 0o644); err != nil {
			return err
		}
		return runOnce(initdb, "--pgdata="+data, "--pwfile="+data+".password")
	})
	args := []string{"-D", filepath.Join(d.Dir, "data"), "-h", d.Host, "-p", fmt.Sprint(d.Port), "-k", ""}
	for _, setting := range append([]string{
		"ssl=on", "ssl_cert_file=../cert.pem", "ssl_key_file=../key.pem", "shared_buffers=32MB", "dynamic_shared_memory_type=mmap",
	}, settings...) {
		args = append(args, "-c", setting)
	}
	in := func(database string) func(context.Context, string, string, string) (string, error) {
		return func(ctx context.Context, user, password, script string) (string, error) {
			return queryPostgres(ctx, fmt.Sprintf("host=%s port=%d dbname=%s sslmode=disable", d.Host, d.Port, database), user, password, script)
		}
	}
	spec := unprivileged(t, "postgres", args...)
	spec.Ready = func() error {
		_, err := in("postgres")(t.Context(), d.Superuser, d.Password, "")
		return err
	}
	d.Process, d.query = Start(t, spec), in("postgres")
	// SIGQUIT is PostgreSQL's own crash. Unlike kill -9, it leaves no shared memory behind.
	d.crash = func() { _ = d.Stop(syscall.SIGQUIT) } // fails if it has already ended
	t.Cleanup(d.crash)
	d.Exec(t, "CREATE DATABASE "+DatabaseName)
	d.query = in(DatabaseName)
	return d
}

func queryPostgres(ctx context.Context, where, user, password, script string) (cell string, err error) {
	config, err := pgconn.ParseConfig(where + " user=unset password=unset")
	if err != nil {
		return "", err
	}
	config.User, config.Password = user, password
	conn, err := pgconn.ConnectConfig(ctx, config)
	if err != nil {
		return "", err
	}
	defer conn.Close(ctx)
	if script == "" {
		return "", nil
	}
	results, err := conn.Exec(ctx, script).ReadAll()
	for _, result := range results {
		if len(result.Rows) > 0 {
			cell = string(result.Rows[0][0])
		}
	}
	return cell, err
}
