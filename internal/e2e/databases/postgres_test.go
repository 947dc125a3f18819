package databases

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv/expect"
)

func TestPostgresNeverLogsAPassword(t *testing.T) {
	t.Parallel()
	d, s := start(t, "postgres", "log_statement=all"), e2e.Serve(t)
	d.adopt(s, oneUser())
	for _, shape := range []M{selfServing(), oneUser(), {}} {
		s.OK("PUT /v1/secrets/"+path, M{"strategy": d.strategy(shape)})
		if value := rotated(s, path); strings.Contains(d.Logs(), password(value)) {
			t.Errorf("the server's log holds the password of %s", value)
		}
	}
	expect.Equal(t, "verifiers in the log", strings.Count(d.Logs(), `" PASSWORD 'SCRAM-SHA-256$4096:`), 3)
}

func TestAMixedCaseRoleIsNotItsLowerCaseTwin(t *testing.T) {
	t.Parallel()
	d, s := start(t, "postgres"), e2e.Serve(t)
	d.exec(`CREATE ROLE "App_A" LOGIN; GRANT "App_A" TO keyturn WITH ADMIN OPTION`)
	twin := d.live("app_a")
	s.OK("PUT /v1/secrets/"+path, M{"strategy": d.strategy(M{"users": []string{"App_A"}})})
	s.AwaitVersion(path, 1)
	d.accepts(s.Value(path))
	d.accepts(fmt.Sprintf(`{"username":"app_a","password":%q}`, twin["password"]))
}

func TestAPasswordSurvivesACrashOfAServerThatCommitsLazily(t *testing.T) {
	t.Parallel()
	d, s := start(t, "postgres", "synchronous_commit=off", "wal_writer_delay=10s"), e2e.Serve(t)
	d.adopt(s, oneUser())
	d.exec("CHECKPOINT")
	value := rotated(s, path)
	d.Restart(t)
	d.accepts(value)
}

func TestTheHostsOwnSettingsReachNoConnection(t *testing.T) {
	t.Parallel()
	d, home := start(t, "postgres", "log_connections=on"), t.TempDir()
	broken := filepath.Join(home, "broken")
	expect.OK(t, os.WriteFile(broken, []byte("not a certificate"), 0o600))
	expect.OK(t, os.WriteFile(filepath.Join(home, ".pgpass"), []byte("*:*:*:keyturn:first-admin-password\n"), 0o600))
	s := e2e.Serve(t, "HOME="+home, "PGPASSWORD=first-admin-password", "PGUSER=postgres", "PGDATABASE=template0", "PGPORT=none",
		"PGSERVICE=missing", "PGSSLMODE=verify-full", "PGSSLCERT="+broken, "PGSSLKEY="+broken, "PGSSLROOTCERT="+broken,
		"PGSSLCERTMODE=require", "PGSSLNEGOTIATION=direct", "PGREQUIREAUTH=gss", "PGCHANNELBINDING=require", "PGAPPNAME=the-hosts-name",
		"PGTARGETSESSIONATTRS=standby", "PGOPTIONS=-c default_transaction_read_only=on", "PGCONNECT_TIMEOUT=soon", "PGTZ=nowhere")
	d.adopt(s)
	d.accepts(rotated(s, path))
	s.OK("PUT /v1/secrets/"+path, M{"strategy": d.strategy(plainText())})
	d.accepts(rotated(s, path))
	s.OK("PUT /v1/secrets/shop/admin", M{"data": M{"username": "keyturn", "password": ""}})
	s.OK("POST /v1/check", M{"path": path, "strategy": d.strategy(M{"admin": M{"secret": "shop/admin"}})}).Has("ok", false)
	expect.Equal(t, "logins under the host's name", strings.Count(d.Logs(), "the-hosts-name"), 0)
}

func TestAPasswordThatClientsReadDifferentlyIsNeverSet(t *testing.T) {
	t.Parallel()
	d, s := start(t, "postgres"), e2e.Serve(t)
	value := d.adopt(s, oneUser())
	recipe := s.OK("POST /v1/secret-policies", M{"name": "ligature", "fields": []M{
		{"name": "password", "generator": "template", "config": M{"template": "\ufb01{{hex:20}}"}},
	}}).Text("id")
	s.OK("PUT /v1/secrets/"+path, M{"options": M{"secret_policy_id": recipe}})
	failed(s, path, "ligatures")
	d.accepts(value)
}

func TestABacklogSharesAFewAdminConnections(t *testing.T) {
	t.Parallel()
	const secrets = 40
	d := start(t, "postgres", "log_connections=on")
	dir := overdue(t, d, secrets, M{"verify": true})
	// The server counts a connection for a moment after its end, so the test logins get some slack.
	d.exec("ALTER ROLE keyturn CONNECTION LIMIT 4; ALTER DATABASE shop CONNECTION LIMIT 16")
	drain(t, dir, secrets)
	if logins := strings.Count(d.Logs(), "authorized: user=keyturn"); logins < 1 || logins > 4 {
		t.Errorf("the admin logged in %d times, want 1 to 4", logins)
	}
	expect.Equal(t, "connections turned away", strings.Count(d.Logs(), "too many connections"), 0)
}
