package databases

import (
	"fmt"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv/expect"
)

func TestTwoUsersTakeTurnsAndTheOldOneLastsExactlyItsGrace(t *testing.T) {
	eachKind(t, func(t *testing.T, d *db) {
		s := e2e.Serve(t)
		s.OK("PUT /v1/secrets/"+path, M{"strategy": d.strategy()}).Has("strategy.admin.password", "***ENCRYPTED***")
		s.AwaitVersion(path, 1)
		first := s.Value(path)
		expect.Equal(t, "the value", first, fmt.Sprintf(`{"username":"app_a","password":%q,"host":%q,"port":%d,"database":"shop"}`, password(first), d.Host, d.Port))
		expect.OK(t, d.login(first, "CREATE TABLE orders (id int)"))

		s.Rotate(M{"path": path}).Has("status", "success")
		second := s.Value(path)
		expect.Equal(t, "the second user", username(second), "app_b")
		expect.OK(t, d.login(second, "INSERT INTO orders VALUES (1)"))
		d.accepts(first)
		s.Do("POST /v1/rotate", M{"path": path}).Fails(409, "force")

		s.Rotate(M{"path": path, "force": true, "grace_period": "1s"}).Has("status", "success")
		awaitRevocations(s, path)
		d.refuses(first)
		d.refuses(second)
		d.accepts(s.Value(path))
		s.CheckNoLeak(password(first), password(second), password(s.Value(path)), "first-admin-password")
	})
}

func TestALiveCredentialIsAdoptedUntouchedAndCanBeRolledBackTo(t *testing.T) {
	eachKind(t, func(t *testing.T, d *db) {
		s, live := e2e.Serve(t), d.live("app_b")
		before := d.passwords()
		put := func(path string, data any) e2e.Reply {
			return s.Do("PUT /v1/secrets/"+path, M{"data": data, "strategy": d.strategy()})
		}
		put(path, "only a password").Fails(400, "data", `"username" and "password"`)
		put(path, M{"username": "stranger", "password": "x"}).Fails(400, "one of the strategy's users")
		put(path, M{"username": "app_b", "password": "not-this-one"}).Mentions("error.message", "does not accept", "password is wrong")
		put(path, live).Is(200)
		s.Do("PUT /v1/secrets/shop/twin", M{"strategy": d.strategy()}).Fails(409, `"app_a"`, path)
		expect.Equal(t, "the passwords after an adoption and refused requests", d.passwords(), before)

		first := s.Value(path)
		second := rotated(s, path)
		expect.Equal(t, "the user after app_b", username(second), "app_a")
		s.OK("POST /v1/rollback", M{"path": path})
		s.AwaitVersion(path, 3)
		expect.Equal(t, "the value after a rollback", s.Value(path), first)
		d.accepts(first)
		d.accepts(second)
	})
}

func TestWithoutRevokePreviousTheOldLoginLastsUntilTheNextRotation(t *testing.T) {
	eachKind(t, func(t *testing.T, d *db) {
		s := e2e.Serve(t)
		first := d.adopt(s, M{"revoke_previous": false})
		s.Rotate(M{"path": path, "grace_period": "0s"}).Has("status", "success")
		s.Await("/v1/audit?type=version.expired", func(r e2e.Reply) bool { return r.Get("data.0").Exists() })
		second := s.Value(path)
		d.accepts(first)
		rotated(s, path)
		d.refuses(first)
		d.accepts(second)
	})
}

func TestOneUserChangesInPlace(t *testing.T) {
	eachKind(t, func(t *testing.T, d *db) {
		s := e2e.Serve(t)
		s.Do("POST /v1/check", M{"path": path, "strategy": d.strategy(selfServing())}).Mentions("error", "give its username and password as data")
		old := d.adopt(s, oneUser())
		for _, shape := range []M{oneUser(), selfServing(), {"users": []string{"app_a"}, "admin": M{"secret": path}}} {
			s.OK("PUT /v1/secrets/"+path, M{"strategy": d.strategy(shape)}).Mentions("warnings.0", "no overlap")
			next := rotated(s, path)
			d.accepts(next)
			d.refuses(old)
			s.Do("POST /v1/rollback", M{"path": path}).Is(409)
			old = next
		}

		d.live("app_a") // behind Keyturn's back
		failed(s, path, "password is wrong")
		s.OK("PUT /v1/secrets/"+path, M{"strategy": d.strategy(oneUser())})
		d.accepts(rotated(s, path))
	})
}

func TestAnAdminThatItselfRotatesIsNotLockedOut(t *testing.T) {
	eachKind(t, func(t *testing.T, d *db) {
		s := e2e.Serve(t)
		s.Do("PUT /v1/secrets/shop/admin", M{
			"data":     M{"username": "keyturn", "password": "first-admin-password"},
			"strategy": d.strategy(M{"users": []string{"keyturn"}, "admin": nil, "database": d.pick("shop", "")}),
		}).Is(200)
		d.adopt(s, M{"admin": M{"secret": "shop/admin"}})
		d.accepts(rotated(s, path))
		rotated(s, "shop/admin")
		d.Restart(t) // drops every connection
		d.accepts(rotated(s, path))
		d.Restart(t) // and now one that is kept for this very password
		d.accepts(rotated(s, path))
	})
}

func TestOddNamesAndPasswordsStayText(t *testing.T) {
	const first, second, boss = "O'Brien\"; --`\\", `Zoë \' 名@x`, `ad'min"\é`
	eachKind(t, func(t *testing.T, d *db) {
		d.exec(d.pick(
			`CREATE ROLE "O'Brien""; --`+"`"+`\" LOGIN; CREATE ROLE "Zoë \' 名@x" LOGIN;`+
				`CREATE ROLE "ad'min""\é" LOGIN CREATEROLE PASSWORD 'pä''ss\"';`+
				`GRANT "O'Brien""; --`+"`"+`\", "Zoë \' 名@x" TO "ad'min""\é" WITH ADMIN OPTION`,
			"GRANT SELECT ON shop.* TO `O'Brien\"; --``\\` IDENTIFIED BY 'x', `Zoë \\' 名@x` IDENTIFIED BY 'x';"+
				"GRANT CREATE USER ON *.* TO `ad'min\"\\é` IDENTIFIED BY 'pä''ss\\\\\"'"))
		users := []string{first, d.pick(second, `'Zoë \'' 名@x'@'%'`)}
		s := e2e.Serve(t)
		recipe := s.OK("POST /v1/secret-policies", M{"name": "odd", "fields": []M{
			{"name": "password", "generator": "template", "config": M{"template": `'"\'; -- é名$$ {{hex:12}}\`}},
		}}).Text("id")
		s.OK("PUT /v1/secrets/"+path, M{
			"strategy": d.strategy(M{"users": users, "admin": M{"username": boss, "password": `pä'ss\"`}}), "options": M{"secret_policy_id": recipe},
		})
		s.AwaitVersion(path, 1)
		old := s.Value(path)
		expect.Equal(t, "the first user", username(old), first)
		expect.Equal(t, "the password's start", password(old)[:7], `'"\'; -`)
		d.accepts(old)
		if d.kind == "mysql" { // from here on the password travels as text, and not as a hash
			d.exec("INSTALL SONAME 'simple_password_check'; SET GLOBAL simple_password_check_letters_same_case = 0, simple_password_check_digits = 0")
		}
		s.Rotate(M{"path": path, "grace_period": "0s"}).Has("status", "success")
		awaitRevocations(s, path)
		expect.Equal(t, "the second user", username(s.Value(path)), second)
		d.accepts(s.Value(path))
		d.refuses(old)

		s.OK("PUT /v1/secrets/"+path, M{"strategy": d.strategy(M{"users": users[1:], "admin": nil})})
		d.accepts(rotated(s, path))
	})
}
