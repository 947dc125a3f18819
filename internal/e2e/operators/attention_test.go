package operators

import (
	"strings"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/e2e/outside"
	"keyturn/internal/testenv/expect"
)

const needingAPerson = "/v1/secrets?attention=true"

func (w *world) awaitNothingNeeded() {
	w.t.Helper()
	w.Await(needingAPerson, func(r e2e.Reply) bool { return r.Get("data.#").Int() == 0 })
}

// A trouble is caused, and then mended by what its entry names.
type trouble struct {
	cause func(*world)
	hint  string
	mend  func(w *world, rotationID string)
}

func TestEachTroubleIsListedWithItsCauseUntilItIsMended(t *testing.T) {
	retry := func(w *world, id string) { w.OK("POST /v1/rotations/"+id+"/retry", nil) }
	troubles := map[string]trouble{
		"blocked": {func(w *world) { w.createStored(); w.stickAtStore() }, "keyturn retry " + path, retry},
		"store_behind": {func(w *world) {
			w.create(m{"data": "v"})
			w.store.Set(outside.Write, "one", outside.Down)
			w.OK("PUT "+secret, m{"stores": outside.URIs("one")})
		}, "keyturn retry " + path, func(w *world, id string) { w.store.Set(outside.Write, "one", outside.Up); retry(w, id) }},
		"overdue": {func(w *world) {
			w.create(m{"data": "v", "options": m{"last_rotated_at": "2020-01-01T00:00:00Z"}})
		}, "keyturn put " + path, func(w *world, _ string) { w.OK("PUT "+secret, m{"data": "next"}) }},
		"held_for_consumers": {func(w *world) {
			w.OK("PATCH /v1/rotation/policies/"+w.policy, m{"wait_for_consumers": "1h"})
			w.create(m{"strategy": w.a.Strategy()})
			w.holds("web", 1)
			w.Rotate(m{"path": path})
		}, "keyturn consumers " + path, func(w *world, _ string) { w.holds("web", 2) }},
		"never_revoked": {func(w *world) {
			w.create(m{"data": "no handle", "strategy": w.a.Strategy()})
			w.rotate("0s")
		}, "keyturn acknowledge " + path, func(w *world, _ string) {
			w.Do("POST /v1/acknowledge", m{"path": path, "credential_id": "cred_other"}).Fails(409)
			w.OK("POST /v1/acknowledge", m{"path": path})
			w.OK("GET /v1/audit?type=credential.acknowledged", nil).Has("data.0.version", 1)
			w.OK("GET /v1/credentials/"+path, nil).Has("data.1.state", "abandoned")
		}},
	}
	troubles["blocked and cancelled"] = trouble{troubles["blocked"].cause, "keyturn cancel " + path, func(w *world, id string) {
		w.OK("POST /v1/rotations/"+id+"/cancel", nil)
	}}
	troubles["failed template"] = trouble{func(w *world) {
		w.OK("PUT /v1/secrets/shop/db", m{"data": m{"username": "u"}})
		w.OK("PUT "+secret, m{"template": "${db#user}"})
	}, "keyturn get " + path, func(w *world, _ string) { w.OK("PUT "+secret, m{"template": "${db#username}"}) }}
	troubles["failed template whose input lost a key"] = trouble{func(w *world) {
		w.OK("PUT /v1/secrets/shop/db", m{"data": m{"user": "u"}})
		w.OK("PUT "+secret, m{"template": "${db#user}"})
		w.OK("PUT /v1/secrets/shop/db", m{"data": m{"username": "u"}})
		w.Do("POST /v1/open", m{"path": "shop"}).Fails(409)
	}, "keyturn get " + path, func(w *world, _ string) {
		w.OK("PUT /v1/secrets/shop/db", m{"data": m{"user": "u"}})
		w.OK("POST /v1/open", m{"path": "shop"})
	}}
	troubles["revocation_failed"] = trouble{func(w *world) {
		w.create(m{"strategy": w.a.Strategy()})
		w.a.Set(outside.Revoke, path, outside.Down)
		out, status := w.run("rotate", path, "--grace", "0")
		expect.Mentions(w.t, out, "is now at version 2", "warning: an old credential may still work")
		expect.Equal(w.t, "the exit status", status, 0)
	}, "keyturn retry " + path, func(w *world, id string) { w.a.Set(outside.Revoke, path, outside.Up); retry(w, id) }}
	t.Parallel()
	for name, c := range troubles {
		kind, _, _ := strings.Cut(name, " ")
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.OK("PUT /v1/secrets/shop/healthy", m{"data": "v"})
			c.cause(w)
			listed := w.Await(needingAPerson, func(r e2e.Reply) bool { return r.Text("data.0.attention.0.kind") == kind })
			listed.Has("data.#", 1).Has("data.0.attention.#", 1)
			out, _ := w.run("status")
			expect.Mentions(t, out, path+": ", c.hint)
			c.mend(w, listed.Text("data.0.attention.0.rotation_id"))
			w.awaitNothingNeeded()
		})
	}
}
