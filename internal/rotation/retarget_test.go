package rotation_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/ops/secrets"
	"keyturn/internal/secret"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/strategytest"
	"keyturn/internal/testenv/expect"
	"keyturn/internal/wire"
)

func pointed(w *world, at secret.Path, shape strategytest.Shape, host string, users ...string) secrets.Put {
	text := fmt.Sprintf(`{"type":"fake","shape":%q,"host":%q,"users":%q}`, shape, host, strings.Join(users, " "))
	return secrets.Put{Path: at, PolicyID: w.policy, Strategy: w.Settings(text)}
}

func TestAHandleCannotNameAnotherUserOfTheTarget(t *testing.T) {
	w := withSecret(t, strategytest.TwoUsers)
	refused(w.Put(w.ctx, w.By, secrets.Put{Path: path, Handle: "dba"}))(t, fault.Invalid)
}

func TestALoneUserWhoseHostIsRenamedMidRotationIsNotLockedOut(t *testing.T) {
	w := withSecret(t, strategytest.OneUser)
	mend := w.unverifiable()
	w.rotate()
	mend()
	w.MustPut(pointed(w, path, strategytest.OneUser, "renamed"))
	w.rotate()
	w.Pass(3 * day)
	w.wantLogin(w.Current(path), true)
}

func TestACancelAfterAMoveLeavesTheStoreAValueThatWorks(t *testing.T) {
	w := withSecret(t, strategytest.TwoUsers, storeOne)
	w.rotate()
	w.Pass(2 * grace)
	w.MustPut(pointed(w, path, strategytest.OneUser, "other"))
	mend := w.storeDown()
	w.cancel(w.rotate().ID)
	mend()
	w.Pass(2 * grace)
	w.wantLogin(w.Stored(storeOne), true)
}

func TestAUserIsClaimedAtItsOwnTargetOnly(t *testing.T) {
	w := newWorld(t)
	w.MustPut(pointed(w, "prod/db", strategytest.OneUser, "prod", "app"))
	w.MustPut(pointed(w, "test/db", strategytest.OneUser, "test", "app"))
	refused(w.Put(w.ctx, w.By, pointed(w, "prod/again", strategytest.OneUser, "prod", "app")))(t, fault.Conflict)
}

func TestARevocationSurvivesSeveralChangesOfStrategy(t *testing.T) {
	w := newWorld(t)
	w.MustPut(pointed(w, path, strategytest.Passwords, "one", "a"))
	w.Pass(0)
	first := w.Current(path)
	w.rotate()
	w.MustPut(pointed(w, path, strategytest.Passwords, "two", "a"))
	w.MustPut(pointed(w, path, strategytest.Passwords, "one", "a"))
	w.MustPut(pointed(w, path, strategytest.Passwords, "one", "a", "b"))
	w.MustPut(secrets.Put{Path: path, Strategy: w.Settings(`{"type":"generate"}`)})
	w.Pass(2 * grace)
	w.wantLogin(first, false)
	w.wantLogin(w.Current(path), true)
}

// changeDuringARevocation asks for another target while the present one takes a while to revoke.
func changeDuringARevocation(t *testing.T, takes time.Duration) (w *world, err error) {
	w = withSecret(t, strategytest.Passwords)
	first := w.Current(path)
	w.rotate()
	answered := make(chan error, 1)
	w.target.Fail = func(context.Context, string, strategy.Request) error {
		go func() {
			_, err := w.Put(w.ctx, w.By, pointed(w, path, strategytest.Passwords, "other"))
			answered <- err
		}()
		time.Sleep(takes)
		return nil
	}
	w.Pass(grace)
	w.wantLogin(first, false)
	return w, <-answered
}

func TestAChangeOfTargetWaitsForACallButNotForLong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, err := changeDuringARevocation(t, time.Second)
		expect.Equal(t, "error", err, nil)
		expect.Equal(t, "target", w.Status(path).Strategy().Target, "fake://other")
		refused(changeDuringARevocation(t, 20*time.Second))(t, fault.Conflict)
	})
}

func TestAMoveDoesNotHurryALoneCandidateThatOverwroteNothing(t *testing.T) {
	w := withSecret(t, strategytest.TwoUsers, storeOne)
	w.rotate() // to the second user
	w.Pass(2 * grace)
	w.MustPut(secrets.Put{Path: path, Strategy: w.Settings(`{"type":"manual"}`)})
	w.MustPut(pointed(w, path, strategytest.OneUser, "db"))
	w.storeDown()
	w.rotate()
	w.MustPut(pointed(w, path, strategytest.OneUser, "other"))
	w.wantVersion(2)
	w.wantLogin(w.Current(path), true)
}

func TestAFirstRotationSparesTheUserOfAPutThatNeverFinished(t *testing.T) {
	w, inUse := newWorld(t), secret.StringValue(string(path)+"/a:in-use")
	w.target.Add(inUse)
	put := pointed(w, path, strategytest.TwoUsers, "db", "a", "b")
	put.Data, put.Stores = inUse, &[]string{storeOne}
	mend := w.storeDown()
	w.cancel(w.MustPut(put).Secret.Latest)
	mend()
	w.rotate()
	w.wantVersion(1)
	w.wantLogin(inUse, true)
}

func TestARollbackWithNoStrategyDoesNotForgetTheIssuer(t *testing.T) {
	w := newWorld(t)
	w.MustPut(pointed(w, path, strategytest.Passwords, "one"))
	w.Pass(0)
	first := w.Status(path).Secret.Live().ID
	w.MustPut(secrets.Put{Path: path, Strategy: w.Settings(`{"type":"generate"}`)})
	w.rotate()
	expect.Value(w.Secrets.Rollback(w.ctx, w.By, path, ""))(t)
	live := w.Status(path).Secret.Live()
	expect.Equal(t, "the same credential, from its own target", live != nil && live.ID == first && live.Target == "fake://one", true)
}

func TestAnEditDoesNotHideThatALonePasswordIsInDoubt(t *testing.T) {
	w := withSecret(t, strategytest.OneUser)
	old := w.Current(path)
	w.unverifiable()
	w.rotate()
	w.Pass(day / 2)
	w.failing("verify", fault.Unavailable.Errorf("no answer"))
	w.MustPut(secrets.Put{Path: path, Data: old}) // dead by now, but the target cannot say so
	mend := w.failing("verify", fault.Refused.Errorf("wrong password"))
	w.MustPut(pointed(w, path, strategytest.OneUser, "renamed"))
	w.wantStatus(wire.StatusError)
	mend()
	w.Pass(time.Hour)
	w.wantLogin(w.Current(path), true)
}

func TestAStrategyIsNotDroppedWhileOnlyItCanRepairALonePassword(t *testing.T) {
	w := withSecret(t, strategytest.OneUser)
	mend := w.unverifiable()
	w.rotate()
	w.Pass(day / 2)
	w.RotateNow(secrets.Request{Path: path, Value: w.Current(path)}) // dead, but the target cannot say so
	mend()
	manual := secrets.Put{Path: path, Strategy: w.Settings(`{"type":"manual"}`), Rights: secrets.AllRights()}
	_, err := w.Put(w.ctx, w.By, manual)
	expect.Mentions(t, err, "overwritten the only password")
	w.cancel(w.Status(path).Secret.Latest)
	w.Pass(time.Hour)
	w.MustPut(manual)
	w.wantLogin(w.Current(path), true)
}
