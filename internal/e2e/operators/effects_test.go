package operators

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"keyturn/internal/e2e"
	"keyturn/internal/e2e/outside"
	"keyturn/internal/testenv/expect"
)

// foresee makes a dry run, and checks its effects and that it has changed nothing.
func (w *world) foresee(request string, body m, codes ...string) e2e.Reply {
	w.t.Helper()
	state := func() string {
		return w.OK("GET /v1/secrets?limit=1000", nil).Raw + w.OK("GET /v1/rotations?limit=1000", nil).Raw + w.OK("GET /v1/rotation/policies", nil).Raw
	}
	before := state()
	reply := w.Do(request+"?dry_run=true", body).Is(200)
	var got []string
	for _, code := range reply.Get("effects.#.code").Array() {
		got = append(got, code.Str)
	}
	expect.Equal(w.t, "the effects of "+request, strings.Join(got, " "), strings.Join(codes, " "))
	expect.Equal(w.t, "the state after a dry run", state(), before)
	return reply
}

func TestADryRunOfAShorterIntervalNamesTheSecretsThatThenRotate(t *testing.T) {
	w := newWorld(t)
	const old = 120
	lastWeek := time.Now().Add(-7 * 24 * time.Hour).Format(time.RFC3339)
	put := func(path string, options m) {
		w.OK("PUT /v1/secrets/"+path, m{"data": "given", "strategy": m{"type": "generate"}, "options": with(options, m{"rotation_policy_id": w.policy})})
	}
	for i := range old {
		put(fmt.Sprintf("old/%03d", i), m{"last_rotated_at": lastWeek})
	}
	put("fresh", m{})
	edit := "PATCH /v1/rotation/policies/" + w.policy
	w.foresee(edit, m{"interval": "14d"})
	w.foresee(edit, m{"interval": "1d"}, "rotates_now", "replaces_supplied_value").Has("effects.0.count", old).Has("effects.0.paths.#", 100)
	w.foresee("POST /v1/rotation/policies/"+w.policy+"/rotate", m{}, "rotates_now", "replaces_supplied_value").Has("effects.0.count", old+1)
	w.Do(edit+"?dry_run=true", m{"interval": "soon"}).Fails(400, "interval")

	w.OK(edit, m{"interval": "1d"})
	w.Await("/v1/secrets?limit=1000", func(r e2e.Reply) bool { return r.Get("data.#(version==2)#|#").Int() == old })
	w.OK("GET /v1/status/fresh", nil).Has("version", 1)
	w.foresee("POST /v1/rotate", m{"path": "old/000"}, "rotates_now") // its value is now a generated one
}

func TestADryRunSaysWhatBecomesOfAVendorsKey(t *testing.T) {
	w := newWorld(t)
	generating := w.Policy(m{"name": "generating", "interval": "30d", "auto_generate": true})
	w.foresee("PUT "+secret, m{"data": "sk_live"})
	w.foresee("PUT "+secret, m{"data": "sk_live", "options": m{"rotation_policy_id": generating}}, "replaces_supplied_value")
	w.foresee("PUT "+secret, m{"data": "sk_live", "strategy": w.a.Strategy()}, "cannot_revoke")
	w.foresee("PUT "+secret, m{"strategy": w.a.Strategy()}, "rotates_now")
	w.wantLive()

	w.create(m{"strategy": w.a.Strategy()})
	w.settle()
	w.foresee("PUT "+secret, m{"metadata": m{"owner": "shop"}})
	w.foresee("PUT "+secret, m{"strategy": m{"type": "manual"}}, "cannot_revoke")
	w.foresee("POST /v1/rotate", m{"path": path, "grace_period": "0s"}, "rotates_now", "no_overlap")
	w.token("read").Do("POST /v1/rotate?dry_run=true", m{"path": path}).Fails(403)
	w.Do("POST /v1/rotate?dry_run=maybe", m{"path": path}).Fails(400, "dry_run")
	w.Do("POST /v1/rollback?dry_run=true", m{"path": path}).Fails(400, "dry_run")

	once := w.With("Idempotency-Key", "one")
	once.OK("POST /v1/rotate?dry_run=true", m{"path": path, "grace_period": "1h"})
	once.Do("POST /v1/rotate", m{"path": path}).Is(202)
	w.AwaitVersion(path, 2)
}

func TestADryRunWarnsBeforeAPasswordInUseIsOverwritten(t *testing.T) {
	eachOnPostgres(t, map[string]bool{"one user": true}, func(r roles, _ bool) {
		r.foresee("PUT "+secret, m{"strategy": r.db.Strategy(r.x)}, "rotates_now", "overwrites_password", "no_overlap")
		r.foresee("PUT "+secret, m{"strategy": r.db.Strategy(r.x, r.y)}, "rotates_now", "overwrites_password")
		r.OK("GET /v1/audit?type=strategy.checked", nil).Has("data.#", 0)
		r.foresee("PUT "+secret, m{"data": outside.Login(r.x), "strategy": r.db.Strategy(r.x, r.y)})
		r.OK("GET /v1/audit?type=strategy.checked", nil).Has("data.#", 1).Has("data.0.dry_run", true)
		wrong := m{"data": m{"username": r.x, "password": "wrong"}, "strategy": r.db.Strategy(r.x, r.y)}
		refusal := r.Do("PUT "+secret+"?dry_run=true", wrong)
		r.Do("PUT "+secret, wrong).Fails(refusal.Status, refusal.Text("error.message"))
	})
}

func TestADryRunWarnsBeforeAHeldPasswordIsEnded(t *testing.T) {
	eachOnPostgres(t, map[string]bool{"two users": true}, func(r roles, _ bool) {
		r.OK("PATCH /v1/rotation/policies/"+r.policy, m{"wait_for_consumers": "1h"})
		r.create(m{"data": outside.Login(r.x), "strategy": r.db.Strategy(r.x, r.y)})
		r.holds("frozen", 1)
		r.Rotate(m{"path": path}).Has("status", "success")
		r.Await(status, func(reply e2e.Reply) bool { return reply.Get("held_by").Exists() })
		for _, terms := range []m{{"grace_period": "1h"}, {"force": true}} {
			r.foresee("POST /v1/rotate", with(terms, m{"path": path}), "rotates_now", "no_overlap").Mentions("effects.1.message", "still hold")
		}
	})
}
