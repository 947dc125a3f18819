package databases

import (
	"context"
	"encoding/json"
	"errors"
	"testing"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/egress"
	"keyturn/internal/ops/secrets"
	"keyturn/internal/rotation/rotationtest"
	"keyturn/internal/secret"
	"keyturn/internal/store/storetest"
	"keyturn/internal/strategy/mysql"
	"keyturn/internal/strategy/postgres"
	"keyturn/internal/testenv/expect"
	"keyturn/internal/wire"
)

// These tests run the engine in this process, where it can be stopped at a
// chosen step, against the real servers.

const (
	day      = 24 * time.Hour
	storeURI = "mem://app/db"
)

// rig returns a deployment that has adopted app_a's live password, to rotate it daily.
func (d *db) rig(t *testing.T, shape M) *rotationtest.Rig {
	client := expect.Value(egress.New(egress.Rules{Loopback: true}, ""))(t)
	r := rotationtest.New(t, postgres.Kind(client), mysql.Kind(client))
	text := func(v any) []byte { return expect.Value(json.Marshal(v))(t) }
	r.MustPut(secrets.Put{
		Path: path, Strategy: r.Settings(string(text(d.strategy(shape, plainText())))), Stores: &[]string{storeURI},
		Data: expect.Value(secret.ParseValue(text(d.live("app_a"))))(t), PolicyID: r.Policy(day, rotationtest.Grace(time.Hour)),
	})
	return r
}

func (d *db) in(t testing.TB) *db { return &db{d.Database, t, d.kind} }

func current(r *rotationtest.Rig) string { return r.Current(path).RevealText() }

func pending(r *rotationtest.Rig) string {
	return expect.Value(r.Read(context.Background(), r.By, path, secrets.Which{Pending: true}))(r.T).Value.RevealText()
}

// Each shape meets one fault on PostgreSQL and the other on MariaDB, and under -matrix both on each.
func TestAFaultAtAnyStepLosesNoPassword(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		shape      M
		onPostgres rotationtest.Fault
	}{
		"two users":          {M{}, rotationtest.Crash},
		"one user":           {oneUser(), rotationtest.Blip},
		"one user by itself": {selfServing(), rotationtest.Crash},
	} {
		t.Run(name, func(t *testing.T) {
			eachKind(t, func(t *testing.T, d *db) {
				// Each rig is a process of its own, whose admin connection would idle on.
				d.exec(d.pick("ALTER ROLE keyturn SET idle_session_timeout = '1s'", "SET GLOBAL wait_timeout = 5"))
				for _, fault := range []rotationtest.Fault{rotationtest.Crash, rotationtest.Blip} {
					if *matrix || (fault == c.onPostgres) == (d.kind == "postgres") {
						rotationtest.BreakEverywhere(t, fault, func(t *testing.T) rotationtest.Scenario { return d.in(t).scenario(t, c.shape) })
					}
				}
			})
		})
	}
}

func (d *db) scenario(t *testing.T, shape M) rotationtest.Scenario {
	r := d.rig(t, shape)
	first, overlaps := current(r), len(shape) == 0
	broken := func() {
		switch {
		case overlaps:
			d.accepts(current(r))
			if stored := r.Stored(storeURI).RevealText(); stored != current(r) {
				d.accepts(stored)
			}
		case d.login(current(r), "") != nil: // with no overlap, the password that works is at least on record
			d.accepts(pending(r))
		}
	}
	healed := func() {
		expect.Equal(t, "status", r.Status(path).Status, wire.StatusUpToDate)
		expect.Equal(t, "rotations, with the adoption", len(r.Events(path, catalog.SecretRotated)), 2)
		expect.Equal(t, "the store's copy", r.Stored(storeURI).RevealText(), current(r))
		d.accepts(current(r))
		d.refuses(first)
		r.CheckNoLeak(password(first), password(current(r)))
	}
	return rotationtest.Scenario{Rig: r, For: day + 2*time.Hour, Broken: broken, Healed: healed}
}

func TestWithOneUserAndAStoreThatIsDownKeyturnServesThePasswordThatWorks(t *testing.T) {
	eachKind(t, func(t *testing.T, d *db) {
		r := d.rig(t, oneUser())
		first := current(r)
		r.Store.SetHook(func(_ context.Context, call storetest.Call) error {
			if call.Op == "put" {
				return errors.New("the store is down")
			}
			return nil
		})
		r.Pass(day + time.Minute)
		d.refuses(first)
		d.accepts(current(r))
		expect.Equal(t, "the store's copy while it is down", r.Stored(storeURI).RevealText(), first)
		r.Store.SetHook(nil)
		r.Pass(time.Hour)
		expect.Equal(t, "the store's copy once it is back", r.Stored(storeURI).RevealText(), current(r))
	})
}

func TestALoneUserGetsBackInWithTheCandidateOfACancelledRotation(t *testing.T) {
	eachKind(t, func(t *testing.T, d *db) {
		r := d.rig(t, selfServing())
		first := current(r)
		r.Hook = func(point string) error {
			if point == "after apply" || point == "before verify" {
				return errors.New("the network is down")
			}
			return nil
		}
		stuck := r.RotateNow(secrets.Request{Path: path})
		expect.Value(r.Cancel(t.Context(), r.By, stuck))(t)
		r.Pass(0)
		expect.Equal(t, "the cancelled rotation", r.Rotation(stuck.ID).Status, catalog.StatusFailed)
		d.refuses(first)
		r.Hook = nil
		expect.Equal(t, "the next rotation", r.RotateNow(secrets.Request{Path: path}).Status, catalog.StatusSuccess)
		d.accepts(current(r))
	})
}

func TestAForcedRotationWithinGraceIsNotUndoneByAnOldTimer(t *testing.T) {
	eachKind(t, func(t *testing.T, d *db) {
		r := d.rig(t, M{})
		r.RotateNow(secrets.Request{Path: path})
		second := current(r)
		r.Pass(time.Minute)
		r.RotateNow(secrets.Request{Path: path, Force: true})
		expect.Equal(t, "the user whose revocation was owed", username(current(r)), "app_a")
		r.Pass(3 * time.Hour)
		d.accepts(current(r))
		d.refuses(second)
	})
}

func TestARollbackOutlivesItsRevocationAndADroppedUserCountsAsRevoked(t *testing.T) {
	eachKind(t, func(t *testing.T, d *db) {
		r := d.rig(t, M{})
		first := current(r)
		r.RotateNow(secrets.Request{Path: path})
		expect.Value(r.Rollback(t.Context(), r.By, path, ""))(t)
		d.exec("DROP USER app_b")
		r.Pass(3 * time.Hour)
		expect.Equal(t, "status", r.Status(path).Status, wire.StatusUpToDate)
		expect.Equal(t, "the value", current(r), first)
		d.accepts(first)
	})
}
