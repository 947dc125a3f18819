package rotation_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/ops/consumers"
	"keyturn/internal/ops/secrets"
	"keyturn/internal/rotation/rotationtest"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/strategytest"
	"keyturn/internal/testenv/expect"
)

const (
	wait = 4 * time.Hour
	look = 5 * time.Minute
)

func (w *world) setWait(d time.Duration) {
	expect.Value(w.SavePolicy(w.ctx, w.By, *w.policy, func(p *catalog.Policy) error {
		p.WaitForConsumers = secret.Duration(d)
		return nil
	}))(w.t)
	w.Pass(0)
}

func (w *world) report(name string, version int, ttl time.Duration) {
	expect.OK(w.t, w.Consumers.Hold(w.ctx, w.By, consumers.Said{Name: name, Holds: map[secret.Path]int{path: version}, TTL: secret.Duration(ttl)}))
}

func (w *world) consumers() string {
	found, _, err := w.Consumers.Under(w.ctx, w.By.Tenant, "", func(secret.Path) bool { return true }, "", 100)
	expect.OK(w.t, err)
	var texts []string
	for _, c := range found {
		texts = append(texts, fmt.Sprint(c.Name, ":", c.Version))
	}
	return strings.Join(secret.ShortList(texts), " ")
}

func (w *world) wantHeldBy(want string) {
	w.t.Helper()
	expect.Equal(w.t, "held by", strings.Join(w.Status(path).HeldBy(), ","), want)
}

// wantUsable checks that a version is served and, if a target holds it, that it logs in.
func (w *world) wantUsable(number int, v secret.Value, want bool) {
	w.t.Helper()
	_, err := w.read(secrets.Which{Version: number})
	expect.Equal(w.t, fmt.Sprint("version ", number, " is served: ", err), err == nil, want)
	if w.Status(path).Strategy().Target != "" {
		w.wantLogin(v, want)
	}
}

func (w *world) stillHeldBy() string {
	events := w.Events(path, catalog.SecretRevoked)
	return strings.Join(events[len(events)-1].Detail.StillHeldBy, ",")
}

// eachOverlap runs a test on a secret that waits, whose version 1 a frozen consumer holds past its grace.
func eachOverlap(t *testing.T, test func(t *testing.T, w *world, old secret.Value)) {
	for _, config := range []string{
		`{"type":"generate"}`, `{"type":"fake","shape":"vendor"}`, `{"type":"fake","shape":"passwords"}`, `{"type":"fake","shape":"two-users"}`,
	} {
		t.Run(config, func(t *testing.T) {
			w := newWorld(t)
			w.MustPut(secrets.Put{Path: path, Strategy: w.Settings(config), PolicyID: w.policy})
			w.Pass(0)
			old := w.Current(path)
			w.report("frozen", 1, 0)
			w.report("quick", 1, 0)
			w.rotate()
			w.report("quick", 2, 0)
			w.setWait(wait) // during the grace period
			w.Pass(grace + look)
			test(t, w, old)
		})
	}
}

func TestAnOldValueIsKeptUntilItsLastConsumerMovesOn(t *testing.T) {
	eachOverlap(t, func(t *testing.T, w *world, old secret.Value) {
		w.Pass(time.Hour)
		w.wantUsable(1, old, true)
		w.wantHeldBy("frozen")
		expect.Equal(t, "consumers", w.consumers(), "frozen:1") // the other has been silent on the current version
		held := w.Events(path, catalog.RevocationHeld)
		expect.Equal(t, "events", len(held), 1)
		expect.Equal(t, "until", held[0].Detail.Until, w.Status(path).Secret.RotatedAt.Add(grace+wait))
		expect.Equal(t, "counted", expect.Value(w.Catalog.Backlogs(w.ctx, w.Now()))(t)[0].Held, 1)

		w.report("frozen", 2, 0)
		w.Pass(look)
		w.wantUsable(1, old, false)
		w.wantHeldBy("")
		expect.Equal(t, "still held by", w.stillHeldBy(), "")
	})
}

func TestAHoldEndsAtItsLimitAndSaysWhoWasLeft(t *testing.T) {
	eachOverlap(t, func(t *testing.T, w *world, old secret.Value) {
		w.Pass(wait - look - time.Second)
		w.wantUsable(1, old, true)
		w.Pass(time.Second)
		w.wantUsable(1, old, false)
		expect.Equal(t, "still held by", w.stillHeldBy(), "frozen")
		expect.Equal(t, "consumers", w.consumers(), "")
		w.Pass(catalog.Silence)
		for _, item := range w.Table.Items() {
			if strings.Contains(item.Group, "/reports") || strings.Contains(item.Group, "/consumers") || strings.HasSuffix(item.Group, "/held") {
				t.Errorf("%v is left", item.Key)
			}
		}
	})
}

func TestAHeldValueCanBeRolledBackTo(t *testing.T) {
	eachOverlap(t, func(t *testing.T, w *world, old secret.Value) {
		expect.Value(w.Rollback(w.ctx, w.By, path, ""))(t)
		w.Pass(0)
		w.wantHeldBy("")
		w.Pass(2 * wait)
		w.wantUsable(3, old, true)
		expect.Equal(t, "the value", w.Current(path).Equal(old), true)
	})
}

func TestARotationWithItsOwnGraceWaitsForNobody(t *testing.T) {
	eachOverlap(t, func(t *testing.T, w *world, old secret.Value) {
		second := w.Current(path)
		w.report("quick", 2, 0)
		w.RotateNow(secrets.Request{Path: path, Grace: new(secret.Duration(time.Minute))})
		w.wantUsable(1, old, false)
		expect.Equal(t, "still held by", w.stillHeldBy(), "frozen")
		w.Pass(time.Minute)
		w.wantUsable(2, second, false)
		expect.Equal(t, "still held by", w.stillHeldBy(), "quick")
	})
}

func TestAPolicyThatStopsWaitingEndsItsHolds(t *testing.T) {
	eachOverlap(t, func(_ *testing.T, w *world, old secret.Value) {
		w.setWait(0)
		w.wantUsable(1, old, false)
		w.wantHeldBy("")
	})
}

func TestForceEndsOnlyTheHoldOnTheSlotThatItNeeds(t *testing.T) {
	eachOverlap(t, func(t *testing.T, w *world, old secret.Value) {
		twoSlots := w.Status(path).Strategy().Overlap == strategy.TwoSlots
		if _, err := w.Rotate(w.ctx, w.By, secrets.Request{Path: path}); twoSlots && (!fault.Is(err, fault.Conflict) || !strings.Contains(err.Error(), "frozen")) {
			t.Fatalf("got %v, want a refusal that names the consumer", err)
		}
		w.RotateNow(secrets.Request{Path: path, Force: true})
		w.wantVersion(3)
		w.wantUsable(1, old, !twoSlots)
	})
}

func TestAScheduledRotationWaitsForTheConsumersOfItsSlot(t *testing.T) {
	for _, keeps := range []bool{false, true} {
		w := newWorld(t)
		w.setWait(3 * day)
		w.MustPut(secrets.Put{Path: path, PolicyID: w.policy, Strategy: w.Settings(fmt.Sprintf(`{"type":"fake","shape":"two-users","keeps_previous":%v}`, keeps))})
		w.Pass(0)
		old := w.Current(path)
		w.report("frozen", 1, 0)
		w.rotate()
		w.Pass(2 * day)
		w.wantVersion(2)
		w.wantLogin(old, true)
		w.report("frozen", 2, 0)
		w.Pass(look)
		w.wantVersion(3)
	}
}

func TestAVersionIsServedWhileTheLookAtItsConsumersIsLate(t *testing.T) {
	w := withSecret(t, strategytest.Passwords)
	w.setWait(wait)
	old := w.Current(path)
	w.rotate()
	w.SetClock(w.Now().Add(grace + time.Minute))
	w.wantUsable(1, old, true)
	w.Pass(0)
	w.wantUsable(1, old, false)
}

func TestReportsLapse(t *testing.T) {
	w := withSecret(t, strategytest.Passwords)
	w.report("dead", 1, 0)
	w.report("brief", 1, time.Minute)
	w.Pass(time.Minute)
	expect.Equal(t, "after the ttl", w.consumers(), "dead:1")
	w.report("frozen", 1, 0)
	w.report("timed", 1, 20*time.Minute)
	w.Pass(catalog.Silence - 30*time.Second)
	w.rotate()
	w.Pass(grace / 2)
	expect.Equal(t, "in the grace period", w.consumers(), "frozen:1")
	w.Pass(grace / 2)
	expect.Equal(t, "still held, though the policy does not wait", w.stillHeldBy(), "frozen")
	expect.Equal(t, "holds", len(w.Events(path, catalog.RevocationHeld)), 0)
}

func TestATargetsEvidenceHoldsAndSoDoesItsFailure(t *testing.T) {
	w := withSecret(t, strategytest.TwoUsers)
	w.setWait(wait)
	old := w.Current(path)
	w.target.Uses = func(handle string) ([]strategy.Use, error) {
		return []strategy.Use{{Name: "pool\x1b[2J as " + handle}}, nil
	}
	w.rotate()
	expect.Equal(t, "in the grace period", w.consumers(), "pool [2J as shop/db/a:1")
	w.Pass(grace)
	w.wantHeldBy("pool [2J as shop/db/a")

	w.target.Uses = func(string) ([]strategy.Use, error) {
		return nil, fault.Refused.Errorf("no right, %s", old.RevealText())
	}
	w.Pass(look)
	w.wantHeldBy("unknown, as the target could not tell: no right, [redacted]")
	w.wantUsable(1, old, true)
	w.CheckNoLeak(old.RevealText())

	w.target.Uses = nil
	w.Pass(look)
	w.wantUsable(1, old, false)
}

func TestAHoldSurvivesACrashAtAnyPoint(t *testing.T) {
	rotationtest.BreakEverywhere(t, rotationtest.Crash, func(t *testing.T) rotationtest.Scenario {
		w := withSecret(t, strategytest.TwoUsers)
		w.setWait(wait)
		old := w.Current(path)
		w.report("frozen", 1, 0)
		w.rotate()
		held := func() { w.wantUsable(1, old, true) }
		return rotationtest.Scenario{Rig: w.Rig, For: grace + 3*look, Broken: held, Healed: func() {
			held()
			expect.Equal(t, "events", len(w.Events(path, catalog.RevocationHeld)), 1)
		}}
	})
}

func TestAConsumerOfManyFoldersIsReplacedWholeAndListedInPages(t *testing.T) {
	w, holds := newWorld(t), map[secret.Path]int{}
	for i := range 130 {
		at := secret.Path(fmt.Sprintf("app%d/KEY", i))
		w.MustPut(secrets.Put{Path: at, Data: secret.StringValue("x")})
		holds[at] = 1
	}
	for _, name := range []string{"one", "two", "three"} {
		expect.OK(t, w.Consumers.Hold(w.ctx, w.By, consumers.Said{Name: name, Holds: holds}))
	}
	count := func() (n int) {
		for cursor, more := "", true; more; more = cursor != "" {
			found, next, err := w.Consumers.Under(w.ctx, w.By.Tenant, "", func(secret.Path) bool { return true }, cursor, 7)
			expect.OK(t, err)
			n, cursor = n+len(found), next
		}
		return n
	}
	expect.Equal(t, "listed", count(), 390)
	expect.OK(t, w.Consumers.Hold(w.ctx, w.By, consumers.Said{Name: "one", Holds: map[secret.Path]int{"app7/KEY": 1}}))
	expect.OK(t, w.Consumers.Hold(w.ctx, w.By, consumers.Said{Name: "two"}))
	expect.Equal(t, "listed afterwards", count(), 131)
}

func TestAHeldUserIsNotOverwrittenThroughAnotherSpellingOfItsServer(t *testing.T) {
	for _, keepsPrevious := range []bool{false, true} {
		w := newWorld(t)
		w.setWait(3 * day)
		pointAt := func(host string) {
			put := pointed(w, path, strategytest.TwoUsers, host, "a", "b")
			put.Strategy = new(put.Strategy.With("keeps_previous", keepsPrevious))
			w.MustPut(put)
		}
		pointAt("db")
		w.Pass(0)
		old := w.Current(path)
		w.report("frozen", 1, 0)
		w.rotate()
		pointAt("db.internal")
		w.Pass(2 * day)
		w.wantLogin(old, true)
		w.report("frozen", 2, 0)
		w.Pass(2 * look)
		w.wantVersion(3)
	}
}

func TestAHeldUserThatWasAbandonedIsNotOverwrittenWhenTheSecretComesBackToIt(t *testing.T) {
	w := newWorld(t)
	w.setWait(3 * day)
	pointAt := func(host string) { w.MustPut(pointed(w, path, strategytest.TwoUsers, host, "a", "b")) }
	pointAt("db")
	w.Pass(0)
	old := w.Current(path)
	w.report("frozen", 1, 0)
	w.MustPut(secrets.Put{Path: path, Strategy: w.Settings(`{"type": "manual"}`)})
	w.MustPut(secrets.Put{Path: path, Data: secret.StringValue("by hand")})
	pointAt("db")
	w.Pass(2 * day)
	w.wantHeldBy("frozen")
	w.wantLogin(old, true)
	w.report("frozen", 2, 0)
	w.Pass(2 * look)
	w.wantVersion(3)
}

func TestASilentConsumerHoldsAValueFromBeforeTheStrategyUntilItsSlotIsNeeded(t *testing.T) {
	w := newWorld(t)
	w.setWait(3 * day)
	w.MustPut(pointed(w, "donor", strategytest.TwoUsers, "db", "a", "b"))
	w.Pass(0)
	old := w.Current("donor")
	expect.OK(t, w.Delete(w.ctx, w.By, "donor", true))
	w.Pass(time.Minute)
	w.MustPut(secrets.Put{Path: path, Data: old})
	put := pointed(w, path, strategytest.TwoUsers, "db", "a", "b")
	put.Strategy = new(put.Strategy.With("keeps_previous", true))
	w.MustPut(put)
	w.report("frozen", 1, 0)
	w.rotate()
	w.Pass(2 * day)
	w.wantHeldBy("frozen")
	w.wantLogin(old, true)
}

func TestATemplateCountsAsItsUses(t *testing.T) {
	w := withSecret(t, strategytest.Passwords)
	w.MustPut(secrets.Put{Path: "shop/URL", Template: new("db://${db}")})
	report := func(version int) {
		expect.OK(t, w.Consumers.Hold(w.ctx, w.By, consumers.Said{Name: "web", Holds: map[secret.Path]int{"shop/URL": version}}))
	}
	report(1)
	expect.Equal(t, "at first", w.consumers(), "web:1")
	w.rotate()
	report(1)
	expect.Equal(t, "out of date", w.consumers(), "web:1")
	report(w.Status("shop/URL").View().Version)
	expect.Equal(t, "up to date", w.consumers(), "web:2")
}
