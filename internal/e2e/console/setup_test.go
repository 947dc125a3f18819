package console

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

// setupScript returns one of a strategy's scripts, with each name filled in by itself in lower case.
func setupScript(s *e2e.Server, strategy, title string) string {
	text := s.OK("GET /v1/strategies", nil).Text(fmt.Sprintf("data.#(name==%q).setup.#(title==%q).text", strategy, title))
	return regexp.MustCompile(`\$\{[^}]*\}`).ReplaceAllStringFunc(text, func(placeholder string) string {
		name, _, _ := strings.Cut(strings.Trim(placeholder, "${}"), ":")
		return strings.ToLower(strings.Replace(name, "DATABASE", testenv.DatabaseName, 1))
	})
}

// rotatesTwice saves a strategy that logs in as the script's admin.
func rotatesTwice(s *e2e.Server, path string, strategy e2e.M) {
	strategy["admin"] = e2e.M{"username": "admin", "password": "admin_password"}
	s.OK("PUT /v1/secrets/"+path, e2e.M{"strategy": strategy})
	s.AwaitVersion(path, 1)
	s.Rotate(e2e.M{"path": path}).Has("status", "success")
}

func TestEachSetupScriptPreparesItsServer(t *testing.T) {
	t.Parallel()
	const inUse, bothNew = "The first user is in use already", "Both users are new"
	s := serve(t)
	for i, each := range []struct {
		strategy, title, before string
		start                   func(testing.TB, ...string) *testenv.Database
	}{
		{"postgres", inUse, "CREATE ROLE first_user LOGIN;", testenv.Postgres18},
		{"postgres", bothNew, "", testenv.Postgres18},
		{"mysql", inUse, "CREATE USER first_user IDENTIFIED BY 'x'; GRANT SELECT, INSERT, UPDATE, DELETE, CREATE ON shop.* TO first_user;", testenv.MariaDB},
		{"mysql", bothNew, "", testenv.MariaDB},
	} {
		db := each.start(t)
		db.Exec(t, each.before+setupScript(s, each.strategy, each.title))
		rotatesTwice(s, fmt.Sprint(each.strategy, i), e2e.M{
			"type": each.strategy, "host": db.Host, "port": db.Port, "database": testenv.DatabaseName, "users": []string{"first_user", "second_user"},
		})
	}

	server := testenv.Redis(t, testenv.InACLFile)
	client := redis.NewClient(&redis.Options{Addr: server.Addr, Password: testenv.RedisPassword})
	defer client.Close()
	for line := range strings.Lines("ACL SETUSER app on\n" + setupScript(s, "redis", "Make Keyturn's admin")) {
		var words []any
		for word := range strings.FieldsSeq(line) {
			words = append(words, word)
		}
		expect.OK(t, client.Do(t.Context(), words...).Err())
	}
	rotatesTwice(s, "redis", e2e.M{"type": "redis", "addresses": []string{server.TLSAddr}, "user": "app"})
}
