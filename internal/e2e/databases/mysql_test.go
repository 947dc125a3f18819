package databases

import (
	"strings"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv/expect"
)

func TestAnAccountsHostIsNotAssumed(t *testing.T) {
	t.Parallel()
	d, s := start(t, "mysql"), e2e.Serve(t)
	d.exec("RENAME USER app_a TO app_a@'127.0.0.%', app_b TO app_b@'127.0.0.%'; CREATE USER app_a IDENTIFIED BY 'for-other-hosts'")
	elsewhere := func() string {
		return d.exec("SELECT authentication_string FROM mysql.user WHERE User = 'app_a' AND Host = '%'")
	}
	before := elsewhere()
	check := func(users ...string) e2e.Reply {
		return s.OK("POST /v1/check", M{"path": path, "strategy": d.strategy(M{"users": users})})
	}
	check("app_a", "app_b").Mentions("error", "several hosts", "NAME@HOST")
	check("app_a@10.%", "app_b").Mentions("error", `no such user for the host "10.%"`)

	s.OK("PUT /v1/secrets/"+path, M{"strategy": d.strategy(M{"users": []string{"'app_a'@'127.0.0.%'", "app_b"}})})
	s.AwaitVersion(path, 1)
	d.accepts(s.Value(path))
	d.accepts(rotated(s, path))
	value := rotated(s, path)

	// Keyturn's logins never reach this account, so it could not verify a change of it.
	for _, admin := range []M{{}, {"admin": nil}} {
		s.OK("PUT /v1/secrets/"+path, M{"strategy": d.strategy(M{"users": []string{"app_a@%"}}, admin)})
		failed(s, path, "nothing was changed", `the host "127.0.0.%"`)
	}
	d.accepts(value)
	expect.Equal(t, "the password for other hosts", elsewhere(), before)
}

func TestMariaDBLogsNoPasswordAndKeepsAnAccountsPlugin(t *testing.T) {
	t.Parallel()
	d, s := start(t, "mysql", "--general-log", "--log-output=TABLE"), e2e.Serve(t)
	d.adopt(s, oneUser())
	logged := func(text string) string {
		return d.exec("SELECT COUNT(*) FROM mysql.general_log WHERE user_host NOT LIKE 'super%' AND INSTR(argument, '" + text + "')")
	}
	eachShape := func(check func(value string)) {
		for _, shape := range []M{oneUser(), selfServing()} {
			s.OK("PUT /v1/secrets/"+path, M{"strategy": d.strategy(shape)})
			check(rotated(s, path))
		}
	}
	eachShape(func(value string) { expect.Equal(t, "statements that hold the password", logged(password(value)), "0") })
	expect.Equal(t, "statements that hold a hash", logged(" ''*"), "2")

	d.exec("INSTALL SONAME 'auth_ed25519'; ALTER USER app_a IDENTIFIED VIA ed25519 USING PASSWORD('" + password(s.Value(path)) + "')")
	eachShape(func(value string) {
		d.accepts(value)
		expect.Equal(t, "the plugin", d.exec("SELECT plugin FROM mysql.user WHERE User = 'app_a'"), "ed25519")
	})
}

func TestAPasswordThatTheServerRefusesIsNotTriedAgain(t *testing.T) {
	t.Parallel()
	d, s := start(t, "mysql", "--general-log", "--log-output=TABLE"), e2e.Serve(t)
	first := d.adopt(s)
	d.exec("INSTALL SONAME 'simple_password_check'")
	id := s.Rotate(M{"path": path, "grace_period": "0s"}).Mentions("error", "error 1819", "secret policy").Text("id")
	s.OK("POST /v1/rotations/"+id+"/retry", nil)
	s.Await("/v1/rotations/"+id, func(r e2e.Reply) bool { return r.Get("attempts").Int() >= 2 })
	tried := strings.Fields(d.exec(`SELECT CONCAT(COUNT(*), ' ', COUNT(DISTINCT argument)) FROM mysql.general_log
		WHERE user_host LIKE 'keyturn%' AND argument LIKE '% IDENTIFIED BY ''%'`))
	if number(t, tried[0]) < 2 || tried[0] != tried[1] {
		t.Fatalf("%s tries had %s passwords, want one each", tried[0], tried[1])
	}

	recipe := s.OK("POST /v1/secret-policies", M{"name": "strong", "fields": []M{
		{"name": "password", "generator": "template", "config": M{"template": "Aa1-{{hex:24}}"}},
	}}).Text("id")
	s.OK("PUT /v1/secrets/"+path, M{"options": M{"secret_policy_id": recipe}})
	s.AwaitVersion(path, 2)
	awaitRevocations(s, path) // whose password must meet the rules too
	d.accepts(s.Value(path))
	d.refuses(first)
}
