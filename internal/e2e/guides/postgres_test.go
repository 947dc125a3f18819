package guides

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/tidwall/gjson"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

const (
	dbPath         = "shop/prod/DB"
	firstPassword  = "todays-password"
	masterPassword = "master-password"
	refused        = "password authentication failed"
)

// likeRDS gives a server a master user with the attributes that RDS documents, and
// the user shop, which the master has made and which owns a table.
func likeRDS(t *testing.T, db *testenv.Database) *testenv.Database {
	db.Exec(t, "CREATE ROLE master LOGIN NOSUPERUSER CREATEDB CREATEROLE IN ROLE pg_signal_backend PASSWORD '"+masterPassword+"';"+
		"ALTER DATABASE shop OWNER TO master")
	asMaster(t, db, "CREATE ROLE shop LOGIN PASSWORD '"+firstPassword+"'; GRANT CREATE ON SCHEMA public TO shop")
	expect.Value(db.Query("shop", firstPassword, "CREATE TABLE orders (id serial PRIMARY KEY)"))(t)
	return db
}

func asMaster(t *testing.T, db *testenv.Database, script string) {
	t.Helper()
	expect.Value(db.Query("master", masterPassword, script))(t)
}

// postgresGuide opens the guide for a reader who has this password.
func postgresGuide(s *e2e.Server, db *testenv.Database, password string) *e2e.Page {
	page := s.Page("guides/postgres-rds.md", "shop.abc123.eu-west-1.rds.amazonaws.com", db.Host, "5432", fmt.Sprint(db.Port))
	page.Env = append(page.Env, "PGPASSWORD="+password, "PSQLRC=/dev/null")
	page.Write("in-use.json", page.Blocks("Hand over the password in use", "json")[0])
	return page
}

// connectToRDS follows the guide's first step on a server of likeRDS.
func connectToRDS(s *e2e.Server, db *testenv.Database) *e2e.Page {
	page := postgresGuide(s, db, masterPassword)
	page.Replace("PGUSER=postgres", "PGUSER=master")
	page.StandIns["curl"] = func(args []string) { page.Write(args[2], db.CA) }
	page.Follow("Connect to RDS")
	return page
}

// inSameShell lets a reader go on from one page to the next.
func inSameShell(first, next *e2e.Page) *e2e.Page {
	next.Dir, next.Env = first.Dir, first.Env
	return next
}

// application places orders, with a new login for each, until it is stopped. None may fail.
type application struct {
	t      *testing.T
	login  atomic.Pointer[func() (gjson.Result, error)]
	orders atomic.Int64
	stop   func()
}

func startApplication(t *testing.T, db *testenv.Database, login func() (gjson.Result, error)) *application {
	a := &application{t: t}
	a.login.Store(&login)
	var stopped atomic.Bool
	var running sync.WaitGroup
	running.Go(func() {
		for ; !stopped.Load(); a.orders.Add(1) {
			value, err := (*a.login.Load())()
			if err == nil {
				_, err = queryAs(db, value, "INSERT INTO orders DEFAULT VALUES; SELECT pg_sleep(0.05)")
			}
			if err != nil {
				t.Errorf("the application failed: %v", err)
			}
		}
	})
	a.stop = func() { stopped.Store(true); running.Wait() }
	t.Cleanup(a.stop)
	return a
}

// awaitOrder waits for an order that begins after this call.
func (a *application) awaitOrder() {
	before := a.orders.Load()
	e2e.Eventually(a.t, "the application has placed an order", func() bool { return a.orders.Load() > before+1 })
}

func queryAs(db *testenv.Database, login gjson.Result, script string) (string, error) {
	return db.Query(login.Get("username").String(), login.Get("password").String(), script)
}

func currentLogin(s *e2e.Server) gjson.Result { return gjson.Parse(s.Value(dbPath)) }

func TestAUserInUseBecomesTwoWithNoFailedLogin(t *testing.T) {
	needs(t, "psql", "openssl")
	for name, start := range map[string]func(testing.TB, ...string) *testenv.Database{"the system's PostgreSQL": testenv.Postgres, "PostgreSQL 18": testenv.Postgres18} {
		t.Run("as on RDS, with "+name, func(t *testing.T) {
			t.Parallel()
			s, db := e2e.Serve(t), likeRDS(t, start(t)) // the server knows the authority only from the guide's ca
			takeOver(t, s, db, connectToRDS(s, db))
		})
	}
	t.Run("on a local PostgreSQL", func(t *testing.T) {
		t.Parallel()
		s, db := e2e.Serve(t), testenv.Postgres(t, "ssl=off")
		page := postgresGuide(s, db, db.Password)
		page.Replace("--with ca=@rds.pem", "--with tls=disable")
		page.Run(fmt.Sprintf("psql -h %s -p %d -U postgres -c 'DROP DATABASE shop'", db.Host, db.Port))
		page.Follow("Practise on a local PostgreSQL")
		takeOver(t, s, db, page)
	})
}

func TestASecondUserOfTheServerSharesTheAdmin(t *testing.T) {
	needs(t, "psql", "openssl")
	s, db := e2e.Serve(t), likeRDS(t, testenv.Postgres18(t))
	page := connectToRDS(s, db)
	page.Follow("Add the second user and an admin", "Hand over the password in use")
	asMaster(t, db, "CREATE ROLE billing LOGIN PASSWORD 'billing-password'")
	page.Write("in-use.json", `{"username": "billing", "password": "billing-password"}`)
	page.Follow("Another user on the same server")

	for path, user := range map[string]string{dbPath: "shop_b", "billing/prod/DB": "billing_b"} {
		s.Rotate(m{"path": path}).Has("status", "success")
		expect.Equal(t, "the user", expect.Value(queryAs(db, gjson.Parse(s.Value(path)), "SELECT session_user"))(t), user)
	}
}

func TestTheLogShowsAProgramThatKeyturnCannotSee(t *testing.T) {
	needs(t, "psql", "openssl")
	s, db := e2e.Serve(t), likeRDS(t, testenv.Postgres(t))
	page := connectToRDS(s, db)
	page.Follow("Add the second user and an admin", "Hand over the password in use")
	s.Rotate(m{"path": dbPath}).Has("status", "success")

	steps := page.Blocks("Find programs that Keyturn cannot see", "console")
	page.Env = append(page.Env, "PGUSER="+db.Superuser, "PGPASSWORD="+db.Password)
	page.Paste(steps[0])
	e2e.Eventually(t, "the server has logged the program's login", func() bool {
		page.Run("(PGUSER=shop PGPASSWORD=" + firstPassword + " PGAPPNAME=nightly-report psql -c 'SELECT 1')")
		return strings.Contains(db.Logs(), "application_name=nightly-report")
	})
	s.Await("/v1/consumers?path="+dbPath, func(r e2e.Reply) bool { return r.Get("data.#").Int() == 0 })
	page.Write("postgresql.log", db.Logs())
	page.Paste(steps[1])
}

func takeOver(t *testing.T, s *e2e.Server, db *testenv.Database, page *e2e.Page) {
	first := gjson.Parse(page.Blocks("Hand over the password in use", "json")[0])
	app := startApplication(t, db, func() (gjson.Result, error) { return first, nil })
	app.awaitOrder()
	page.Follow("Add the second user and an admin", "Hand over the password in use")
	app.awaitOrder()

	fromKeyturn := func() (gjson.Result, error) {
		reply, err := s.Try("GET /v1/secrets/"+dbPath, nil)
		return reply.Get("data"), err
	}
	app.login.Store(&fromKeyturn)
	terminal := page.Start(page.Blocks("Give the login to the application", "sh")[0])
	awaitLog(t, terminal, "shop\n")
	s.Await("/v1/consumers?path="+dbPath, func(r e2e.Reply) bool { return r.Get("data.#").Int() == 1 })
	page.Follow("Give the login to the application", "Rotate")
	awaitLog(t, terminal, "shop_b\n")
	app.awaitOrder()
	expect.Value(queryAs(db, first, "SELECT 1"))(t)

	// The next rotation must be able to switch back, also after a migration by the second user.
	expect.Value(queryAs(db, currentLogin(s), "CREATE TABLE refunds (); ALTER TABLE orders ADD note text"))(t)
	s.Rotate(m{"path": dbPath, "force": true}).Has("status", "success")
	app.awaitOrder()
	app.stop()
	expect.Equal(t, "the user", expect.Value(queryAs(db, currentLogin(s), "DROP TABLE refunds; SELECT session_user"))(t), "shop")
	if logs := terminal.Logs() + db.Logs(); strings.Contains(logs, refused) {
		t.Errorf("a login has failed:\n%s", logs)
	}
	_, err := queryAs(db, first, "SELECT 1")
	expect.Mentions(t, err, refused)
}
