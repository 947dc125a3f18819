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

// Postgres runs the system's PostgreSQL until the test ends, with SCRAM logins and
// with TLS on offer. Each setting is "name=value".
func Postgres(t testing.TB, settings ...string) *Database {
	t.Helper()
	return primaryPostgres(t, "postgres", func(program string, args ...string) Spec { return unprivileged(t, program, args...) }, settings)
}

// Postgres18 is Postgres with that version.
func Postgres18(t testing.TB, settings ...string) *Database {
	t.Helper()
	installed := Tool(t, "postgres18/native")
	home := Once(t, "programs of postgres18", func() (string, error) { // a copy, which any user can reach
		home := filepath.Join(shared.dir, "postgres18")
		return home, runOnce(Spec{Path: "cp"}, "-R", installed+"/.", home)
	})
	command := func(program string, args ...string) Spec {
		return asNobody(filepath.Join(home, "bin", program), args...)
	}
	return primaryPostgres(t, "postgres18", command, settings)
}

// command returns how to run one of a server's programs.
type command func(program string, args ...string) Spec

func primaryPostgres(t testing.TB, name string, run command, settings []string) *Database {
	t.Helper()
	d := newPostgres(t, name, run)
	d.startPostgres(t, run, settings)
	d.Exec(t, "CREATE DATABASE "+DatabaseName)
	d.query = d.postgresQuery(DatabaseName)
	d.replica = func(t testing.TB) *Database {
		// It begins with the same files as the primary did, and so needs no base backup.
		r := newPostgres(t, name, run)
		r.writeFile(t, "data/standby.signal", "")
		r.startPostgres(t, run, append(settings,
			fmt.Sprintf("primary_conninfo=host=%s port=%d user=%s password=%s", d.Host, d.Port, d.Superuser, d.Password)))
		r.query = r.postgresQuery(DatabaseName)
		return r
	}
	return d
}

func newPostgres(t testing.TB, name string, run command) *Database {
	t.Helper()
	initdb := run("initdb", "--username=postgres", "--auth=scram-sha-256", "--encoding=UTF8", "--locale=C", "--no-sync")
	return newDatabase(t, name, "postgres", func(data string) error {
		if err := os.WriteFile(data+".password", []byte(superuserPassword), 0o644); err != nil {
			return err
		}
		return runOnce(initdb, "--pgdata="+data, "--pwfile="+data+".password")
	})
}

func (d *Database) startPostgres(t testing.TB, run command, settings []string) {
	t.Helper()
	args := []string{"-D", filepath.Join(d.Dir, "data"), "-h", d.Host, "-p", fmt.Sprint(d.Port), "-k", ""}
	// What a server has written outlasts its crash, synced or not. A benchmark measures the real cost.
	if _, measuring := t.(*testing.B); !measuring {
		args = append(args, "-c", "fsync=off")
	}
	for _, setting := range append([]string{
		"ssl=on", "ssl_cert_file=../cert.pem", "ssl_key_file=../key.pem", "shared_buffers=32MB", "dynamic_shared_memory_type=mmap", "wal_keep_size=64MB",
	}, settings...) {
		args = append(args, "-c", setting)
	}
	spec := run("postgres", args...)
	spec.Ready = func() error {
		_, err := d.postgresQuery("postgres")(t.Context(), d.Superuser, d.Password, "")
		return err
	}
	d.Process, d.query = Start(t, spec), d.postgresQuery("postgres")
	// SIGQUIT is PostgreSQL's own crash. Unlike kill -9, it leaves no shared memory behind.
	d.crash = func() { _ = d.Stop(syscall.SIGQUIT) } // fails if it has already ended
	t.Cleanup(d.crash)
}

func (d *Database) postgresQuery(database string) func(context.Context, string, string, string) (string, error) {
	return func(ctx context.Context, user, password, script string) (string, error) {
		return queryPostgres(ctx, fmt.Sprintf("host=%s port=%d dbname=%s sslmode=disable", d.Host, d.Port, database), user, password, script)
	}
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
