package operators

import (
	"testing"

	"github.com/tidwall/gjson"

	"keyturn/internal/e2e/outside"
)

const loginURL = "pg://${#username|url}:${#password|url}@db"

func urlOf(value string) string {
	return "pg://" + gjson.Get(value, "username").Str + ":" + gjson.Get(value, "password").Str + "@db"
}

// wantURL checks that the current value logs in, and that its key and the store "one" have its URL.
func (r roles) wantURL(key string) string {
	r.t.Helper()
	value := r.Value(path)
	r.wantAccepted("the current value", value)
	if got, stored := gjson.Get(value, key).Str, r.store.Value("one"); got != urlOf(value) || stored != got {
		r.t.Fatalf("the value is %s, and the store has %s", value, stored)
	}
	return value
}

func TestADerivedURLFollowsTheLogin(t *testing.T) {
	create := func(r roles, users ...string) {
		r.create(m{"data": outside.Login(r.x), "strategy": r.db.Strategy(users...), "derived": m{"url": loginURL}, "stores": []string{outside.URIs("one")[0] + "?key=url"}})
	}
	eachOnPostgres(t, map[string]func(roles){
		"through a rotation, a rollback and a put": func(r roles) {
			create(r, r.x, r.y)
			first := r.wantURL("url")
			r.rotate("1h")
			second := r.wantURL("url")
			r.OK("POST /v1/rollback", m{"path": path})
			if back := r.wantURL("url"); back != first || second == first {
				r.t.Fatalf("the versions are %s, %s and %s", first, second, back)
			}
			r.OK("PUT "+secret, `{"data":`+first+`}`).Has("version", 3)
			r.OK("PUT "+secret, m{"data": with(outside.Login(r.x), m{"url": "mine", "note": 1})}).Has("version", 4).Mentions("warnings", "is not kept")
			r.wantURL("url")
			r.OK("GET /v1/credentials/"+path, nil).Has(`data.#(state=="live").versions`, "[1,3,4]")
			r.Do("POST /api/secrets/rotate", m{"uri": outside.URIs("one")[0], "value": "mine"}).Fails(409, "derived")
			r.Do("PUT "+secret, m{"derived": nil}).Fails(400, "url")
			r.Do("PUT "+secret, m{"derived": m{"url": "x", "password": "x"}}).Fails(400, "holds the credential")
		},
		"in the place of a copy that stopped the rotation": func(r roles) {
			r.create(m{"data": with(outside.Login(r.x), m{"url": "pg://x:" + outside.FirstPassword + "@db"}), "strategy": r.db.Strategy(r.x, r.y)})
			r.Rotate(m{"path": path}).Has("status", "failed").Mentions("error", "derived")
			due := r.OK("GET "+status, nil).Text("next_rotation_at")
			if out, code := r.run("set", path, "--derived", "url="+loginURL, "--store", outside.URIs("one")[0]+"?key=url"); code != 0 {
				r.t.Fatal(out)
			}
			r.OK("GET "+status, nil).Has("version", 2).Has("derived.url", loginURL).Has("next_rotation_at", due)
			r.OK("GET /v1/credentials/"+path, nil).Has("data.#.versions", "[[1,2]]")
			r.wantURL("url")
			r.rotate("1h")
			r.wantURL("url")
		},
		"of a lone user whose rotation is stuck, changed and cancelled": func(r roles) {
			create(r, r.x)
			r.db.FailVerification(r.t, r.x)
			id := r.Rotate(m{"path": path}).Has("status", "failed").Text("id")
			r.Do("PUT "+secret, m{"derived": m{"url": "${#nope}"}}).Fails(400, "nope")
			r.OK("PUT "+secret, m{"derived": m{"url": loginURL, "dsn": loginURL}}).Has("version", 1).Mentions("warnings", id)
			r.db.PassVerification(r.t, r.x)
			r.OK("POST /v1/rotations/"+id+"/cancel", nil)
			r.AwaitVersion(path, 2)
			r.settle()
			r.wantURL("dsn")
		},
	}, func(r roles, test func(roles)) { test(r) })
}

func TestDerivedKeysComeAndGoWithoutATrace(t *testing.T) {
	w := newWorld(t)
	w.create(m{"data": m{"a": "1"}, "derived": m{"old": "${#a}!"}})
	w.OK("PUT "+secret, m{"data": m{"a": "2"}})
	w.OK("PUT "+secret, m{"derived": m{"new": "${#a}?"}}).Has("version", 3)
	w.OK("PUT "+secret, m{"derived": m{"new": "${#a}?"}}).Has("version", 3)
	w.OK("POST /v1/rollback", m{"path": path})
	w.OK("GET "+secret, nil).Has("data", `{"a":"2","new":"2?"}`)
	w.Do("PUT "+secret, m{"data": m{"b": "1"}}).Fails(400, "derived.new", `"a"`)
	w.Do("PUT "+secret, m{"data": "text"}).Fails(400, "JSON object")
	w.Do("PUT "+secret, m{"derived": m{"x": "${OTHER}"}}).Fails(400, "only a template")
	w.Do("PUT "+secret, m{"derived": m{"x": "${#y}", "y": "1"}}).Fails(400, "derived itself")
	if out, code := w.run("set", path, "--derived", "new="); code != 0 {
		t.Fatal(out)
	}
	w.OK("GET "+secret, nil).Has("data", `{"a":"2"}`).Has("version", 5)
}

func TestAnAdaptersAnswerOutlastsDerivedKeysThatDoNotFit(t *testing.T) {
	w := newWorld(t)
	w.OK("PUT "+secret, m{"strategy": w.a.Strategy(), "derived": m{"header": "Bearer ${#key}"}, "options": m{"rotation_policy_id": w.policy}})
	id := w.Rotate(m{"path": path}).Mentions("error", "derived").Text("id")
	w.OK("PUT "+secret, m{"derived": nil})
	w.OK("POST /v1/rotations/"+id+"/retry", nil)
	w.AwaitVersion(path, 1)
	w.wantOnlyCurrentLive()
}
