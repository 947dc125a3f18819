package operators

import (
	"fmt"
	"slices"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/e2e/outside"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

// roles is a world with three roles of its own in a PostgreSQL that it shares.
type roles struct {
	*world
	db      outside.Postgres
	x, y, z string
}

func eachOnPostgres[C any](t *testing.T, cases map[string]C, test func(roles, C)) {
	t.Parallel()
	db, n := outside.NewPostgres(t), 0
	for name, c := range cases {
		n++
		r := roles{db: db, x: fmt.Sprint("x", n), y: fmt.Sprint("y", n), z: fmt.Sprint("z", n)}
		t.Run(name, func(t *testing.T) {
			r.world = newWorld(t)
			db.AddRoles(t, r.x, r.y, r.z)
			test(r, c)
		})
	}
}

func (r roles) wantAccepted(what, value string) {
	r.t.Helper()
	if !r.db.Accepts(r.t, value) {
		r.t.Fatalf("%s cannot log in; the status is %s", what, r.Do("GET "+status, nil).Raw)
	}
}

// respelled returns a strategy that names the same server in another way.
func (r roles) respelled(users ...string) m {
	return with(r.db.Strategy(users...), m{"host": "localhost"})
}

func TestNoEditSetsTheOnlyWorkingPasswordAside(t *testing.T) {
	edit := func(strategy func(roles) any) func(roles) e2e.Reply {
		return func(r roles) e2e.Reply { return r.Do("PUT "+secret, m{"strategy": strategy(r)}) }
	}
	eachOnPostgres(t, map[string]func(roles) e2e.Reply{
		"another spelling of the host": edit(func(r roles) any { return r.respelled(r.x) }),
		"a port where nothing listens": edit(func(r roles) any {
			var port int
			_, _ = fmt.Sscan(testenv.Port(testenv.FreeAddr(r.t)), &port)
			return with(r.db.Strategy(r.x), m{"port": port})
		}),
		"a second user":     edit(func(r roles) any { return r.db.Strategy(r.x, r.y) }),
		"no strategy":       edit(func(roles) any { return nil }),
		"another type":      edit(func(roles) any { return m{"type": "manual"} }),
		"the dead password": func(r roles) e2e.Reply { return r.Do("POST /v1/rotate", m{"path": path, "value": outside.Login(r.x)}) },
		"a cancel": func(r roles) e2e.Reply {
			return r.Do("POST /v1/rotations/"+r.OK("GET "+status, nil).Text("last_rotation_id")+"/cancel", nil)
		},
		"a delete that is undone": func(r roles) e2e.Reply {
			r.OK("DELETE "+secret, nil)
			return r.Do("POST /v1/restore", m{"path": path})
		},
		"a permanent delete": func(r roles) e2e.Reply { return r.Do("DELETE "+secret+"?permanent=true", nil) },
	}, func(r roles, stepIn func(roles) e2e.Reply) {
		first := r.create(m{"data": outside.Login(r.x), "strategy": r.db.Strategy(r.x)})
		r.db.FailVerification(r.t, r.x)
		id := r.Rotate(m{"path": path}).Has("status", "failed").Text("id")
		if r.db.Accepts(r.t, first) {
			r.t.Fatal("the new password was not applied")
		}

		refused := stepIn(r).Is(200, 202, 409, 422).Status >= 400
		r.db.PassVerification(r.t, r.x)
		if refused {
			r.OK("POST /v1/rotations/"+id+"/retry", nil)
		}
		e2e.Eventually(r.t, "the current value logs in", func() bool { return r.db.Accepts(r.t, r.Value(path)) })
		r.settle()
		r.wantAccepted("the current value", r.Value(path))
	})
}

func TestTheFirstRotationOfTwoUsersLeavesTheLoginInUseAlone(t *testing.T) {
	shapes := map[string]func(user string) any{
		"user":            func(user string) any { return m{"user": user, "password": outside.FirstPassword} },
		"username":        func(user string) any { return outside.Login(user) },
		"a bare password": func(string) any { return outside.FirstPassword },
		"a URL":           func(user string) any { return "postgres://" + user + ":" + outside.FirstPassword + "@db/shop" },
	}
	type start struct {
		shape   func(string) any
		isFirst bool
	}
	cases := map[string]start{}
	for name, shape := range shapes {
		cases[name+", the first"], cases[name+", the second"] = start{shape, true}, start{shape, false}
	}
	eachOnPostgres(t, cases, func(r roles, c start) {
		users := []string{r.x, r.y}
		if !c.isFirst {
			slices.Reverse(users)
		}
		r.db.Exec(r.t, "ALTER ROLE "+r.y+" PASSWORD NULL")
		r.create(m{"data": c.shape(r.x)})
		r.setStrategy(r.db.Strategy(users...))
		r.rotate("1h")
		r.wantAccepted("the login in its grace period", fmt.Sprintf(`{"username": %q, "password": %q}`, r.x, outside.FirstPassword))
		r.wantAccepted("the current value", r.Value(path))
		r.Do("POST /v1/rotate", m{"path": path}).Fails(409, "grace")
	})
}

func TestTwoUsersAreRefusedForAnObjectThatDoesNotSayWhichIsInUse(t *testing.T) {
	eachOnPostgres(t, map[string]string{"another key": "login", "another case": "USER"}, func(r roles, key string) {
		r.create(m{"data": m{key: r.x, "password": outside.FirstPassword}})
		r.Do("PUT "+secret, m{"strategy": r.db.Strategy(r.x, r.y)}).Fails(400, "username")
		r.OK("GET "+status, nil).Has("effective_strategy", "manual")
	})
}

func TestNoEditLetsARotationOverwriteALoginInItsGracePeriod(t *testing.T) {
	eachOnPostgres(t, map[string]func(roles){
		"another spelling of the host": func(r roles) { r.setStrategy(r.respelled(r.x, r.y)) },
		"the users in another order":   func(r roles) { r.setStrategy(r.db.Strategy(r.y, r.x)) },
		"another idle user":            func(r roles) { r.setStrategy(r.db.Strategy(r.z, r.y)) },
		"removed and added again": func(r roles) {
			r.setStrategy(nil)
			r.setStrategy(r.db.Strategy(r.x, r.y))
		},
	}, func(r roles, edit func(roles)) {
		first := r.create(m{"data": outside.Login(r.x), "strategy": r.db.Strategy(r.x, r.y)})
		r.rotate("1h")
		second := r.Value(path)
		edit(r)
		if r.Do("POST /v1/rotate", m{"path": path}).Is(202, 409).Status == 202 {
			r.AwaitVersion(path, 3)
		}
		r.wantAccepted("the first value", first)
		r.wantAccepted("the second value", second)
	})
}

func TestARevocationUnderAnOldSpellingOfTheHostSparesTheCurrentLogin(t *testing.T) {
	eachOnPostgres(t, map[string]func(roles){
		"a forced rotation": func(r roles) {
			r.Rotate(m{"path": path, "force": true, "grace_period": "0s"}).Has("status", "success")
		},
		"the old login with one more key": func(r roles) {
			r.Rotate(m{"path": path, "value": with(outside.Login(r.x), m{"pool": 5}), "grace_period": "0s"}).Has("status", "success")
		},
	}, func(r roles, goBack func(roles)) {
		r.create(m{"data": outside.Login(r.x), "strategy": r.db.Strategy(r.x, r.y)})
		r.rotate("1h")
		second := r.Value(path)
		r.setStrategy(r.respelled(r.x, r.y))
		goBack(r)
		r.settle()
		r.wantAccepted("the current value", r.Value(path))
		if r.db.Accepts(r.t, second) {
			r.t.Fatal("the replaced login still works")
		}
	})
}

func TestARevocationOutlastsAChangeToItsAdmin(t *testing.T) {
	const admin = "/v1/secrets/shop/admin"
	eachOnPostgres(t, map[string]func(roles){
		"the admin rotates": func(r roles) { r.Rotate(m{"path": "shop/admin"}).Has("status", "success") },
		"the admin is deleted, and restored": func(r roles) {
			r.Do("DELETE "+admin, nil).Is(204, 409)
			r.Do("POST /v1/restore", m{"path": "shop/admin"}).Is(200, 409)
		},
		"another admin is named": func(r roles) {
			r.setStrategy(r.db.Strategy(r.x, r.y))
			r.OK("DELETE "+admin+"?permanent=true", nil)
		},
	}, func(r roles, change func(roles)) {
		r.db.Exec(r.t, "ALTER ROLE "+r.z+" SUPERUSER")
		r.OK("PUT "+admin, m{"data": outside.Login(r.z), "strategy": r.db.Strategy(r.z)})
		first := r.create(m{"data": outside.Login(r.x), "strategy": with(r.db.Strategy(r.x, r.y), m{"admin": m{"secret": "shop/admin"}})})
		r.rotate("1h")
		change(r)
		r.endGrace()
		r.settle()
		r.wantAccepted("the current value", r.Value(path))
		if r.db.Accepts(r.t, first) {
			r.t.Fatalf("the replaced login still works; the status is %s", r.OK("GET "+status, nil).Raw)
		}
	})
}

func TestAValueThatAMoveMakesCurrentReachesAStoreThatWasDown(t *testing.T) {
	eachOnPostgres(t, map[string]bool{"one user": true}, func(r roles, _ bool) {
		r.OK("PATCH /v1/rotation/policies/"+r.policy, m{"max_attempts": 8})
		r.create(m{"data": outside.Login(r.x), "strategy": r.db.Strategy(r.x), "stores": outside.URIs("one")})
		r.store.Set(outside.Write, "one", outside.Down)
		r.Do("PUT "+secret, m{"data": with(outside.Login(r.x), m{"region": "north"})}).Is(202)
		r.setStrategy(r.respelled(r.x))
		r.store.Set(outside.Write, "one", outside.Up)
		r.OK("GET "+secret, nil).Has("data.region", "north")
		r.settle()
		expect.Mentions(r.t, r.store.Value("one"), "north")
	})
}
