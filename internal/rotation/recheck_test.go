package rotation_test

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/ops/secrets"
	"keyturn/internal/secret"
	"keyturn/internal/strategy/strategytest"
	"keyturn/internal/testenv/expect"
)

// rotateWithALostCall makes a version whose first call gets no answer, and returns its value.
func (w *world) rotateWithALostCall() secret.Value {
	mend := w.failing("apply", errors.New("timed out"))
	w.rotate()
	mend()
	w.Pass(2 * time.Minute)
	return w.Current(path)
}

func TestALoneUserRecoversFromALateWriteOfItsPreviousPassword(t *testing.T) {
	w := withSecret(t, strategytest.OneUser)
	late := w.rotateWithALostCall()
	w.rotate()
	w.wantVersion(3)
	w.target.Add(late)
	w.Pass(2 * time.Minute)
	w.wantLogin(w.Current(path), true)

	w.Pass(time.Hour)
	kept := expect.Value(w.Catalog.VersionsAndCandidates(w.ctx, w.Status(path).Secret, catalog.Listing[catalog.Version]{Limit: 10}))(t)
	expect.Equal(t, "records left beside the versions", len(kept.Items)-3, 0)
}

func TestRechecksOutlastAnOutage(t *testing.T) {
	w := withSecret(t, strategytest.OneUser)
	late := w.rotateWithALostCall()
	w.rotate()
	w.target.Add(late)
	mend := w.failing("verify", fault.Unavailable.Errorf("the target is down"))
	w.Pass(time.Hour)
	mend()
	w.Pass(time.Hour)
	w.wantLogin(w.Current(path), true)
}

func TestAnEditDoesNotHideAWriteThatGotNoAnswer(t *testing.T) {
	w := withSecret(t, strategytest.Vendor, storeOne)
	w.Hook = func(point string) error {
		if point != "before store write" {
			return nil
		}
		w.Hook = nil
		w.MustPut(secrets.Put{Path: path, Metadata: new(json.RawMessage(`{"owner":"shop"}`))})
		return errors.New("timed out")
	}
	w.rotate()
	w.wantVersion(2)
	late := w.Current(path)
	w.rotate()
	w.Store.Set(strings.TrimPrefix(storeOne, "mem://"), late.RevealText())
	w.Pass(2 * time.Minute)
	w.wantStored(storeOne, w.Current(path))
}

func TestADeletedLoneUserGoesOnRevokingThroughLostCalls(t *testing.T) {
	w := withSecret(t, strategytest.Passwords)
	first := w.Current(path)
	w.MustPut(pointed(w, path, strategytest.OneUser, "db"))
	w.rotateWithALostCall() // which keeps a copy of its password, for a while
	expect.OK(t, w.Delete(w.ctx, w.By, path, true))
	mend := w.failing("revoke", errors.New("timed out"))
	w.Pass(grace + 5*time.Minute)
	mend()
	w.Pass(time.Hour)
	w.wantLogin(first, false)
}
