package rotation_test

import (
	"strings"
	"testing"

	"keyturn/internal/fault"
	"keyturn/internal/rotation"
	"keyturn/internal/rotation/rotationtest"
	"keyturn/internal/secret"
	"keyturn/internal/strategy/strategytest"
)

func TestADeletedSecretsWorkNeverTouchesItsSuccessor(t *testing.T) {
	w := withSecret(t, strategytest.Vendor)
	first := w.Current(path)
	w.rotate()
	rotationtest.Must(w.Rotate(w.ctx, w.By, rotation.Request{Path: path}))(t)
	leftOver := w.Timers(w.Now().Add(10 * day))

	rotationtest.Must(0, w.Delete(w.ctx, w.By, path, true))(t)
	w.MustPut(rotation.Put{Path: path, Data: secret.StringValue("new"), Strategy: w.Settings(`{"type":"generate"}`)})
	for _, timer := range leftOver {
		rotationtest.Must(0, w.Look(w.ctx, timer.Key))(t)
	}
	w.Pass(10 * day)
	w.wantVersion(1)
	equal(t, "value", w.Current(path).RevealText(), "new")
	w.wantLogin(first, false) // what was owed has still run
	equal(t, "keys ever made", len(w.target.Seen()), 2)
}

func TestADeleteCanBeUndoneForSevenDaysAndThenLeavesNoValue(t *testing.T) {
	w := withSecret(t, strategytest.Vendor, "mem://app/one")
	first := w.Current(path)
	rotationtest.Must(0, w.Delete(w.ctx, w.By, path, false))(t)
	w.Pass(6 * day)
	refused(w.read(rotation.Which{}))(t, fault.NotFound)
	refused(w.Put(w.ctx, w.By, rotation.Put{Path: path}))(t, fault.Conflict)
	equal(t, "status", rotationtest.Must(w.Restore(w.ctx, w.By, path))(t).Status, rotation.StatusOverdue)
	equal(t, "the value is back", w.Current(path).Equal(first), true)

	rotationtest.Must(0, w.Delete(w.ctx, w.By, path, false))(t)
	w.Pass(7 * day)
	refused(w.Restore(w.ctx, w.By, path))(t, fault.NotFound)
	for _, item := range w.Table.Items() {
		for _, kind := range []string{"versions", "secrets", "graves", "claims", "members", "calendar"} {
			if strings.Contains(item.Group, "/"+kind) {
				t.Errorf("left behind: %v", item.Key)
			}
		}
	}
	w.MustPut(rotation.Put{Path: "heir", Stores: &[]string{"mem://app/one"}})
	equal(t, "the store's copy is adopted", w.Current("heir").Equal(first), true)
}
