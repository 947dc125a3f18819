package databases

import (
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv/expect"
)

// connect opens a connection that sends nothing, and returns how to close it.
func (d *db) connect(value string) (hangUp func()) {
	pool := d.pool(value)
	conn := expect.Value(pool.Conn(d.t.Context()))(d.t)
	hangUp = func() { _, _ = conn.Close(), pool.Close() }
	d.t.Cleanup(hangUp)
	return hangUp
}

// connectWith opens a connection to PostgreSQL with more settings, and runs a statement on it.
func (d *db) connectWith(value, settings string) (hangUp func()) {
	config := expect.Value(pgconn.ParseConfig("sslmode=disable dbname=shop host=" + d.Host + " " + settings))(d.t)
	config.Port, config.User, config.Password = uint16(d.Port), username(value), password(value)
	conn := expect.Value(pgconn.ConnectConfig(d.t.Context(), config))(d.t)
	expect.OK(d.t, conn.Ping(d.t.Context()))
	hangUp = func() { _ = conn.Close(d.t.Context()) }
	d.t.Cleanup(hangUp)
	return hangUp
}

// adoptAndWait is adopt under a policy that has next to no grace, and waits for consumers.
func (d *db) adoptAndWait(s *e2e.Server, changes ...M) string {
	d.t.Helper()
	policy := s.Policy(M{"interval": "720h", "grace_period": "1s", "wait_for_consumers": "40s"})
	s.OK("PUT /v1/secrets/"+path, M{"data": d.live("app_a"), "strategy": d.strategy(changes...), "options": M{"rotation_policy_id": policy}})
	return s.Value(path)
}

// awaitHolders waits until the hold is for just these, and then expects them in the list of consumers.
func awaitHolders(s *e2e.Server, names ...string) {
	s.T.Helper()
	are := func(r e2e.Reply, field string) bool {
		var found []string
		for _, name := range r.Get(field).Array() {
			found = append(found, name.String())
		}
		return slices.Equal(slices.Sorted(slices.Values(found)), names)
	}
	s.Await("/v1/status/"+path, func(r e2e.Reply) bool { return are(r, "held_by") })
	s.Await("/v1/consumers?path="+path, func(r e2e.Reply) bool { return are(r, "data.#.name") }).Has("data.0.seen_by", "target")
}

// awaitRelease waits for a revocation that no limit has brought about.
func awaitRelease(s *e2e.Server) {
	s.T.Helper()
	awaitRevocations(s, path)
	if revoked := s.OK("GET /v1/audit?type=secret.revoked&path="+path, nil).Mentions("data.0", path); strings.Contains(revoked.Text("data.0"), "still_held_by") {
		s.T.Fatalf("revoked under a consumer: %s", revoked.Text("data.0"))
	}
}

func TestAnOpenSessionHoldsTheOldLoginUntilItCloses(t *testing.T) {
	on(t, "postgres18 mysql", "postgres", func(t *testing.T, server string) {
		d, s := start(t, server, withLog(server)...), serve(t)
		d.exec(d.pick("", "GRANT CONNECTION ADMIN ON *.* TO keyturn"))
		replica := d.replica()
		old := d.adoptAndWait(s, M{"replicas": []string{replica.Address()}, "end_sessions": true})
		d.catchUp(replica)
		if warning := checked(s).Has("ok", true).Text("warning"); strings.Contains(warning, "wait_for_consumers") {
			t.Errorf("the documented set-up lacks a right: %s", warning)
		}
		hangUp := replica.connect(old)
		s.Rotate(M{"path": path}).Has("status", "success")
		d.connect(s.Value(path))
		awaitHolders(s, "a session as app_a from 127.0.0.1")
		s.Do("POST /v1/rotate", M{"path": path}).Is(409)
		replica.accepts(old)

		hangUp()
		awaitRelease(s)
		d.refuses(old)
	})
}

func TestPostgreSQLsSessionsAreNamedAsFarAsTheAdminMaySee(t *testing.T) {
	on(t, "postgres", "postgres18", func(t *testing.T, server string) {
		d, s := start(t, server), serve(t)
		old := d.adoptAndWait(s)
		hangUps := []func(){
			d.connectWith(old, "application_name=api"), d.connectWith(old, "application_name=api"),
			d.connectWith(old, "application_name=report dbname=postgres"), d.connect(old),
		}
		d.connectWith(old, "application_name=keyturn")
		s.Rotate(M{"path": path}).Has("status", "success")
		awaitHolders(s, "a session as app_a from 127.0.0.1", "api as app_a from 127.0.0.1", "report as app_a from 127.0.0.1 in the database postgres")

		d.exec(map[string]string{"postgres": "REVOKE app_a FROM keyturn", "postgres18": "GRANT app_a TO keyturn WITH SET FALSE"}[server])
		awaitHolders(s, "a session as app_a", "api as app_a", "report as app_a in the database postgres")

		for _, hangUp := range hangUps {
			hangUp()
		}
		awaitRelease(s)
	})
}

func TestAnAdminThatMayNotSeeSessionsHoldsTheOldLogin(t *testing.T) {
	eachKind(t, func(t *testing.T, d *db) {
		d.exec(d.pick("REVOKE SELECT ON pg_stat_activity FROM PUBLIC; REVOKE EXECUTE ON FUNCTION pg_stat_get_activity FROM PUBLIC", "REVOKE PROCESS ON *.* FROM keyturn"))
		s := serve(t)
		old, grant := d.adoptAndWait(s), d.pick("GRANT SELECT ON pg_stat_activity TO keyturn", "GRANT PROCESS ON *.* TO 'keyturn'@'%'")
		check := checked(s).Has("ok", true).Mentions("warning", "wait_for_consumers", grant)
		hangUp := d.connect(old)
		s.Rotate(M{"path": path}).Has("status", "success")
		s.Await("/v1/status/"+path, func(r e2e.Reply) bool { return r.Get("held_by").Exists() }).Mentions("held_by.0", "could not tell", grant)

		d.mend(check, "warning")
		awaitHolders(s, "a session as app_a"+d.pick("", " from 127.0.0.1"))
		down := d.strategy(M{"replicas": []string{nowhere(t).Address()}})
		s.OK("POST /v1/check", M{"path": path, "strategy": down}).Mentions("warning", "wait its whole time: the replica")

		// The login's server is still asked once the secret has left it.
		s.OK("PUT /v1/secrets/"+path, M{"strategy": M{"type": "generate", "field": "password"}})
		awaitHolders(s, "a session as app_a"+d.pick("", " from 127.0.0.1"))
		hangUp()
		awaitRelease(s)
		d.refuses(old)
	})
}

// With its own value as the admin, Keyturn keeps a session of the old user's in its pool.
func TestKeyturnsOwnSessionsHoldNothing(t *testing.T) {
	eachKind(t, func(t *testing.T, d *db) {
		d.exec(d.pick("ALTER ROLE app CREATEROLE", "GRANT CREATE USER, PROCESS ON *.* TO app"))
		s := serve(t)
		d.adoptAndWait(s)
		s.OK("PUT /v1/secrets/"+path, M{"strategy": d.strategy(M{"admin": M{"secret": path}})})
		s.Rotate(M{"path": path}).Has("status", "success")
		awaitRelease(s)
		if d.exec("SELECT count(*) FROM "+d.pick("pg_stat_activity WHERE usename", "information_schema.PROCESSLIST WHERE USER")+" = 'app_a'") == "0" {
			t.Error("Keyturn had no session of the old user's to leave out")
		}
	})
}

func TestBehindPgBouncerOnlyAnApplicationsServerConnectionHolds(t *testing.T) {
	t.Parallel()
	d, s := start(t, "postgres"), serve(t)
	p := d.pooler(nil)
	p.adoptAndWait(s)
	checked(s).Has("ok", true)
	s.Rotate(M{"path": path}).Has("status", "success")
	awaitRelease(s)

	// An application with no name would inherit that of a connection which Keyturn had left.
	hangUp := p.connectWith(s.Value(path), "")
	s.Rotate(M{"path": path}).Has("status", "success")
	awaitHolders(s, "a session as app_b from 127.0.0.1")

	d.pooler(nil, "application_name_add_host = 1").connectWith(s.OK("GET /v1/secrets/"+path+"?version=2", nil).Text("data"), "application_name=api")
	hangUp() // the pooler keeps its own connection
	awaitHolders(s, "a session as app_b from 127.0.0.1", "api as app_b from 127.0.0.1")
	d.exec("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'app_b'")
	awaitRelease(s)
}
