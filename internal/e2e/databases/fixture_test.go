package databases

import (
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"

	"github.com/tidwall/gjson"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

func TestMain(m *testing.M) { testenv.Main(m) }

type M = e2e.M

const path = "shop/db"

// db is a real server, set up as its page of the docs says.
type db struct {
	*testenv.Database
	t    testing.TB
	kind string
}

func start(t testing.TB, kind string, options ...string) *db {
	t.Helper()
	run := map[string]func(testing.TB, ...string) *testenv.Database{"postgres": testenv.Postgres, "mysql": testenv.MariaDB}[kind]
	d := &db{run(t, options...), t, kind}
	d.exec(d.fromDocs("sql"))
	return d
}

// eachKind runs a test on PostgreSQL and on MariaDB.
func eachKind(t *testing.T, test func(*testing.T, *db)) {
	t.Parallel()
	for _, kind := range []string{"postgres", "mysql"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			test(t, start(t, kind))
		})
	}
}

// fromDocs returns the page's first block in a language.
func (d *db) fromDocs(language string) string {
	page, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", d.kind+".md"))
	expect.OK(d.t, err)
	return string(regexp.MustCompile("(?s)```" + language + "\n(.*?)```").FindSubmatch(page)[1])
}

// strategy returns the docs' example, pointed at this server. A change to nil removes a field.
func (d *db) strategy(changes ...M) M {
	var example struct{ Strategy M }
	expect.OK(d.t, json.Unmarshal([]byte(d.fromDocs("json")), &example))
	for _, change := range append([]M{{"host": d.Host, "port": d.Port, "ca": d.CA}}, changes...) {
		maps.Copy(example.Strategy, change)
	}
	maps.DeleteFunc(example.Strategy, func(_ string, value any) bool { return value == nil })
	return example.Strategy
}

// The changes that make the other shapes of the strategy.
func oneUser() M     { return M{"users": []string{"app_a"}} }
func selfServing() M { return M{"users": []string{"app_a"}, "admin": nil} }
func plainText() M   { return M{"tls": "disable", "ca": nil} }

func (d *db) pick(postgres, mysql string) string {
	if d.kind == "postgres" {
		return postgres
	}
	return mysql
}

func (d *db) exec(script string) string {
	d.t.Helper()
	return d.Exec(d.t, script)
}

// live gives a user a password, as one that is in use before Keyturn comes.
func (d *db) live(user string) M {
	d.t.Helper()
	d.exec("ALTER USER " + user + d.pick(" PASSWORD ", " IDENTIFIED BY ") + "'Live-password-1'")
	return M{"username": user, "password": "Live-password-1"}
}

// adopt puts a secret whose value is app_a's live password, and returns that value.
func (d *db) adopt(s *e2e.Server, changes ...M) string {
	d.t.Helper()
	s.Do("PUT /v1/secrets/"+path, M{"data": d.live("app_a"), "strategy": d.strategy(changes...)}).Is(200).Has("version", 1)
	return s.Value(path)
}

func (d *db) login(value, script string) error {
	_, err := d.Query(username(value), password(value), script)
	return err
}

func username(value string) string { return gjson.Get(value, "username").String() }
func password(value string) string { return gjson.Get(value, "password").String() }

// wrongPassword tells the server's refusal of a password from any other failure.
func wrongPassword(err error) bool {
	return err != nil && regexp.MustCompile(`SQLSTATE 28P01|^Error 1045 `).MatchString(err.Error())
}

func (d *db) accepts(value string) {
	d.t.Helper()
	if err := d.login(value, ""); err != nil {
		d.t.Fatalf("%s cannot log in: %v", value, err)
	}
}

func (d *db) refuses(value string) {
	d.t.Helper()
	if err := d.login(value, ""); !wrongPassword(err) {
		d.t.Fatalf("the login of %s gave %v, want a wrong password", value, err)
	}
}

// passwords returns a digest of every user's stored password.
func (d *db) passwords() string {
	return d.exec(d.pick(
		"SELECT md5(string_agg(rolpassword, '' ORDER BY oid)) FROM pg_authid",
		"SELECT MD5(GROUP_CONCAT(authentication_string ORDER BY User, Host)) FROM mysql.user"))
}

// rotated forces a rotation that must succeed, and returns the new value.
func rotated(s *e2e.Server, path string) string {
	s.T.Helper()
	s.Rotate(M{"path": path, "force": true}).Has("status", "success")
	return s.Value(path)
}

// failed forces a rotation whose attempt must fail, and cancels it.
func failed(s *e2e.Server, path string, mentions ...string) {
	s.T.Helper()
	id := s.Rotate(M{"path": path, "force": true}).Has("status", "pending").Mentions("error", mentions...).Text("id")
	s.OK("POST /v1/rotations/"+id+"/cancel", nil)
	s.Await("/v1/rotations/"+id, func(r e2e.Reply) bool { return r.Text("status") == "failed" })
}

func awaitRevocations(s *e2e.Server, path string) {
	s.T.Helper()
	s.Await("/v1/status/"+path, func(r e2e.Reply) bool { return !r.Is(200).Get("revocations").Exists() })
}

func number(t testing.TB, text string) int {
	t.Helper()
	n, err := strconv.Atoi(text)
	expect.OK(t, err)
	return n
}

func freePort(t testing.TB) int { return number(t, testenv.Port(testenv.FreeAddr(t))) }

// nowhere is a server that does not run.
func nowhere(t testing.TB) *testenv.Database {
	return &testenv.Database{Host: "127.0.0.1", Port: freePort(t)}
}
