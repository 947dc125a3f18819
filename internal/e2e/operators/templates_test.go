package operators

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/e2e/outside"
)

func (w *world) template(path, text string) e2e.Reply {
	w.t.Helper()
	return w.Do("PUT /v1/secrets/"+path, m{"template": text})
}

func TestATemplateReadsAndOpensLikeAnyOtherSecret(t *testing.T) {
	w := newWorld(t)
	w.OK("PUT /v1/secrets/shop/DB", m{"data": m{"username": "app", "password": "p@ss/${HOST}"}})
	w.OK("PUT /v1/secrets/shared/HOST", m{"data": "db.internal"})
	w.template("shared/ADDRESS", "${HOST}:5432").Is(200)
	const text = "postgres://${DB#username}:${DB#password|url}@${/shared/ADDRESS}/?key=literal-canary"
	file := filepath.Join(t.TempDir(), "url")
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	if out, code := w.run("set", "shop/URL", "--template", "@"+file); code != 0 || !strings.Contains(out, "is a template, at version 1") {
		t.Fatal(out)
	}

	const want, uses = "postgres://app:p%40ss%2F%24%7BHOST%7D@db.internal:5432/?key=literal-canary", `{"shared/HOST":1,"shop/DB":1}`
	w.OK("GET /v1/secrets/shop/URL", nil).Has("data", want).Has("version", 1).Has("uses", uses)
	w.OK("POST /v1/open", m{"path": "shop"}).Has("values.URL.current", want).Has("values.URL.uses", uses).Has("uses", uses).Has("versions", uses)
	w.OK("POST /v1/open", m{"path": "shop/URL"}).Has("values.@keys", `["URL"]`).Has("versions", uses)
	w.OK("GET /v1/secrets/shop/URL?version=template", nil).Has("data", text)
	w.OK("GET /v1/status/shop/URL", nil).Has("effective_strategy", "template").Has("status", "unscheduled").Has("next_rotation_at", "")
	w.OK("GET /v1/versions/shop/URL", nil).Has("data.#.state", `["current"]`)
	w.OK("GET /v1/credentials/shop/URL", nil).Has("data.#", 0)
	w.OK("GET /v1/rotation/due", nil).Has("data.#", 0)
	for _, listing := range []string{"/v1/secrets", "/v1/audit"} {
		if shown := w.OK("GET "+listing, nil).Raw; strings.Contains(shown, "literal-canary") {
			t.Errorf("%s shows a template's text: %s", listing, shown)
		}
	}
	w.CheckNoLeak("literal-canary")
}

func TestATemplatesVersionRisesWithEveryChangeAndOnlyThen(t *testing.T) {
	w := newWorld(t)
	w.OK("PUT /v1/secrets/far/A", m{"data": "a1"})
	w.OK("PUT /v1/secrets/far/B", m{"data": "b1"})
	w.template("far/INNER", "${A}").Is(200)
	w.template("shop/T", "<${/far/INNER}>").Is(200)
	version := 1
	rises := func(value string) {
		t.Helper()
		version++
		for range 2 {
			w.OK("GET /v1/secrets?prefix=shop", nil).Has("data.0.version", version)
			w.OK("GET /v1/status/shop/T", nil).Has("version", version)
			w.OK("GET /v1/secrets/shop/T", nil).Has("version", version).Has("data", value)
		}
	}
	w.OK("PUT /v1/secrets/far/A", m{"data": "a2"})
	rises("<a2>")
	w.template("far/INNER", "${B}").Is(200) // an input with a lower version
	rises("<b1>")
	w.OK("DELETE /v1/secrets/far/B?permanent=true", nil)
	w.OK("PUT /v1/secrets/far/B", m{"data": "anew"}) // at version 1 again
	rises("<anew>")
	w.template("shop/T", "[${/far/INNER}]").Is(200)
	rises("[anew]")

	w.template("shop/T", "[${/far/INNER}]").Has("version", version)
	w.OK("PUT /v1/secrets/far/B", m{"metadata": m{"team": "x"}})
	w.OK("PUT /v1/secrets/shop/T", m{"metadata": m{"team": "x"}, "options": m{"expected_version": version}}).Has("version", version)
	w.Do("GET /v1/secrets/shop/T?version=1", nil).Fails(410, "keeps no old version")

	w.OK("DELETE /v1/secrets/far/B", nil)
	version++
	w.OK("GET /v1/status/shop/T", nil).Has("version", version).Has("status", "error")
	w.Do("POST /v1/open", m{"path": "shop"}).Fails(409, `"shop/T"`, `"far/B", which is deleted`)
	w.OK("GET /v1/secrets/shop/T?version=template", nil).Has("data", "[${/far/INNER}]")
	w.OK("POST /v1/restore", m{"path": "far/B"})
	rises("[anew]")

	if out, code := w.run("set", "shop/T", "--clear", "template"); code != 0 {
		t.Fatal(out)
	}
	w.template("shop/T", "again").Is(200)
	rises("again")
}

func TestOneAnswerHasOneVersionOfAnInputWhileItChanges(t *testing.T) {
	w := newWorld(t)
	w.OK("PUT /v1/secrets/shop/N", m{"data": 1})
	w.template("shop/A", "${N}").Is(200)
	w.template("shop/B", "${N} ${A}").Is(200)
	var readers sync.WaitGroup
	var valueAt sync.Map
	done := make(chan struct{})
	for range 3 {
		readers.Go(func() {
			for last := int64(0); ; {
				opened, err := w.Try("POST /v1/open", m{"path": "shop"})
				n := opened.Text("uses.shop/N")
				if got := opened.Get("[values.N.current,values.A.current,values.B.current]").Raw; err != nil || got != fmt.Sprintf(`[%s,"%[1]s","%[1]s %[1]s"]`, n) {
					t.Errorf("an open gave %s, %v", opened.Raw, err)
				}
				read, err := w.Try("GET /v1/secrets/shop/B", nil)
				version := read.Get("version").Int()
				if first, _ := valueAt.LoadOrStore(version, read.Text("data")); err != nil || first != read.Text("data") || version < max(last, 1) {
					t.Errorf("after version %d a read gave %s, %v; that version was %v before", last, read.Raw, err, first)
				}
				select {
				case <-done:
					return
				default:
					last = version
				}
			}
		})
	}
	defer readers.Wait()
	defer close(done)
	for n := 2; n <= 40; n++ {
		w.OK("PUT /v1/secrets/shop/N", m{"data": n})
	}
}

func TestATemplateIsRefusedWhatItCannotDo(t *testing.T) {
	w := newWorld(t)
	w.OK("PUT /v1/secrets/shop/S", m{"data": m{"k": strings.Repeat("x", 40<<10)}})
	w.template("shop/T", "${S#k}").Is(200)
	w.template("shop/X", "${S#k}${T}").Fails(413, "64 KiB")
	w.template("shop/X", "").Fails(400, "is empty")
	w.template("shop/X", "a\n${S").Fails(400, "template: line 2, column 1")
	w.template("shop/X", "${#k}").Fails(400, "name the secret")
	w.template("shop/S", "text").Fails(409, "has a stored value")
	w.template("odd/KEY", "${/shop/S#nope}").Mentions("warnings.0", `"nope"`)
	w.Do("GET /v1/secrets/odd/KEY", nil).Fails(409, `"odd/KEY"`, `"nope"`)

	w.template("loop/A", "${A}").Fails(400, "cycle")
	w.template("loop/A", "${B}").Mentions("warnings.0", "no such secret")
	w.template("loop/B", "${A}").Fails(400, "loop/B > loop/A > loop/B")
	w.OK("DELETE /v1/secrets/loop/A", nil)
	w.template("loop/B", "${A}").Is(200)
	w.Do("POST /v1/restore", m{"path": "loop/A"}).Fails(409, "made from itself")

	w.template("deep/1", "${/shop/S#k}").Is(200)
	for level := 2; level <= 5; level++ {
		w.template(fmt.Sprint("deep/", level), fmt.Sprintf("${%d}", level-1)).Is(200)
	}
	w.OK("GET /v1/secrets/deep/5", nil).Has("uses", `{"shop/S":1}`)
	w.template("deep/6", "${1}${5}").Fails(400, "5 levels")
	var wide string
	for i := range 32 {
		w.OK(fmt.Sprint("PUT /v1/secrets/wide/", i), m{"data": i})
		wide += fmt.Sprintf("${%d}${%[1]d}", i)
	}
	w.template("wide/T", wide).Is(200)
	w.OK("GET /v1/secrets/wide/T", nil).Has("uses.@keys.#", 32)
	w.template("wide/U", "${T}").Fails(400, "32 secrets")

	for _, edit := range []m{{"data": "v"}, {"strategy": m{"type": "generate"}}, {"stores": outside.URIs("one")}, {"derived": m{"a": "b"}}, {"options": m{"rotation_policy_id": w.policy}}} {
		w.Do("PUT /v1/secrets/shop/T", edit).Fails(400, "nothing is stored for a template")
	}
	w.Do("POST /v1/rotation/policies/"+w.policy+"/secrets", m{"secret_path": "shop/T"}).Fails(400, "template")
	for _, call := range []string{"rotate", "rollback", "check"} {
		w.Do("POST /v1/"+call, m{"path": "shop/T"}).Fails(409, "is a template")
	}
	w.Do("POST /v1/rotate", m{"path": "shop/T", "value": "v"}).Fails(409, "is a template")

	naming := func(admin string) m {
		return m{"type": "postgres", "host": "127.0.0.1", "port": 1, "database": "d", "users": []string{"a", "b"}, "admin": m{"secret": admin}}
	}
	w.Do("PUT /v1/secrets/db/X", m{"strategy": naming("shop/T")}).Fails(400, "a strategy cannot read")
	w.OK("PUT /v1/secrets/db/X", m{"strategy": naming("db/LATER")})
	w.template("db/LATER", "${/shop/S}").Is(200)
	w.OK("POST /v1/check", m{"path": "db/X"}).Mentions("error", "a strategy cannot read")

	before := w.OK("GET /v1/status/shop/T", nil).Text("created_at")
	if after := w.OK("PUT /v1/secrets/shop/T", m{"template": nil, "data": "stored"}).Has("effective_strategy", "manual"); after.Text("created_at") == before {
		t.Error("a watcher could not tell the stored version 1 from the template's")
	}
	w.OK("GET /v1/secrets/shop/T", nil).Has("data", "stored")
}
