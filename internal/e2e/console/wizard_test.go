package console

import (
	"context"
	"encoding/base64"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

const todaysPassword = "todays-password"

// checkTakeover runs a flow that rotates once, while an application logs in as it does today. That
// login must never fail, until a second rotation ends its grace.
func checkTakeover(t *testing.T, s *e2e.Server, path string, logIn func(user, password string) error, flow func()) {
	t.Helper()
	ctx, stop := context.WithCancel(t.Context())
	var application sync.WaitGroup
	defer application.Wait()
	defer stop()
	application.Go(func() {
		for pace := time.Tick(500 * time.Millisecond); ctx.Err() == nil; <-pace {
			if err := logIn("shop", todaysPassword); err != nil {
				t.Errorf("the application could not log in: %v", err)
				return
			}
		}
	})
	flow()
	stop()
	application.Wait()

	current := s.OK("GET /v1/secrets/"+path, nil).Has("version", 2)
	expect.OK(t, logIn("shop", todaysPassword))
	expect.OK(t, logIn(current.Text("data.username"), current.Text("data.password")))
	s.Rotate(e2e.M{"path": path, "grace_period": "0s", "force": true}).Has("status", "success")
	e2e.Eventually(t, "today's login is refused", func() bool { return logIn("shop", todaysPassword) != nil })
}

func TestTheWizardTakesOverAPostgreSQLUserByKeyboard(t *testing.T) {
	t.Parallel()
	s, db := serve(t), testenv.Postgres(t)
	db.Exec(t, "CREATE ROLE shop LOGIN PASSWORD '"+todaysPassword+"'; CREATE TABLE orders (id int); ALTER TABLE orders OWNER TO shop")
	// The script sends here the SQL that the console gives it to copy.
	psql := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		script, err := io.ReadAll(r.Body)
		if err == nil {
			_, err = db.Query(db.Superuser, db.Password, string(script))
		}
		if err != nil {
			t.Errorf("the set-up script failed: %v", err)
			w.WriteHeader(http.StatusBadRequest)
		}
	}))
	t.Cleanup(psql.Close)

	logIn := func(user, password string) error {
		_, err := db.Query(user, password, "INSERT INTO orders VALUES (1)")
		return err
	}
	checkTakeover(t, s, "shop/prod/DB", logIn, func() {
		browse(t, s.URL, "postgres.mjs", "TWIN="+serve(t).URL, "DB_PORT="+strconv.Itoa(db.Port), "RUN_SQL="+psql.URL)
	})
}

func TestTheWizardTakesOverARabbitMQLogin(t *testing.T) {
	t.Parallel()
	s, r := serve(t), testenv.RabbitMQ(t)
	root := e2e.NewClient(t, r.Management+"/api", "").With("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(r.Username+":"+r.Password)))
	root.OK("PUT /users/shop", e2e.M{"password": todaysPassword, "tags": ""})
	root.OK("PUT /permissions/%2F/shop", e2e.M{"configure": ".*", "write": ".*", "read": ".*"})

	logIn := func(user, password string) error {
		conn, err := amqp.DialConfig("amqp://"+r.AMQP, amqp.Config{Vhost: "/", SASL: []amqp.Authentication{&amqp.PlainAuth{Username: user, Password: password}}})
		if err != nil {
			return err
		}
		return conn.Close()
	}
	checkTakeover(t, s, "shop/prod/RABBIT", logIn, func() {
		browse(t, s.URL, "rabbitmq.mjs", "TWIN="+serve(t).URL, "MANAGEMENT="+r.Management, "ADMIN="+r.Username, "ADMIN_PASSWORD="+r.Password)
	})
}
