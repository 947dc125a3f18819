package awsiam_test

import (
	"encoding/json"
	"slices"
	"testing"
	"time"

	"keyturn/internal/settings"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/awsiam/awsiamtest"
	"keyturn/internal/testenv/expect"
)

func TestAKeyWhoseReplyWasLostIsReplaced(t *testing.T) {
	w := newWorld(t, "")
	w.aws.Fail("CreateAccessKey", 3, awsiamtest.LoseReply)
	w.rotate()
	w.wantError("apply the new credential", "iam:CreateAccessKey", "connection was dropped")
	if got := w.user.KeyIDs(); len(got) != 2 {
		t.Fatalf("the lost call left the keys %v", got)
	}
	w.Pass(10 * time.Minute)
	w.wantVersion(2)
	w.wantCalls("CreateAccessKey", 4)
	w.user.HasOnly(w.first, w.key())
}

func TestALostKeyIsRememberedUntilItIsDeleted(t *testing.T) {
	w := newWorld(t, "")
	w.aws.Fail("CreateAccessKey", 1, awsiamtest.LoseReply)
	w.rotate()
	w.aws.Fail("DeleteAccessKey", 2, "ServiceFailure")
	w.Pass(10 * time.Minute)
	w.wantVersion(2)
	w.user.HasOnly(w.first, w.key())
}

func TestTheLostKeyOfACancelledRotationGoesAtTheNext(t *testing.T) {
	w := newWorld(t, "")
	w.aws.Fail("CreateAccessKey", 1, awsiamtest.LoseReply)
	expect.Value(w.Cancel(t.Context(), w.By, w.rotate()))(t)
	w.rotate()
	w.wantVersion(2)
	w.user.HasOnly(w.first, w.key())
}

func TestSomebodyElsesKeyIsNeverDeletedToFreeASlot(t *testing.T) {
	for name, makeTheirs := range map[string]func(*world) awsiamtest.Key{
		"made before the rotation": func(w *world) awsiamtest.Key {
			defer w.rotate()
			return w.user.MakeKey()
		},
		"made after a refused call": func(w *world) awsiamtest.Key {
			w.aws.Fail("CreateAccessKey", 1, "AccessDenied")
			w.rotate()
			return w.user.MakeKey()
		},
		"made and used after a call with no clear answer": func(w *world) awsiamtest.Key {
			w.aws.Fail("CreateAccessKey", 1, "ServiceFailure")
			w.rotate()
			theirs := w.user.MakeKey()
			expect.OK(w.T, w.aws.LogIn(theirs))
			return theirs
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, "")
			theirs := makeTheirs(w)
			w.Pass(5 * time.Minute)
			w.wantError("two access keys", "delete "+theirs.ID+" yourself")
			w.user.HasOnly(w.first, theirs)

			w.user.DeleteKey(theirs)
			w.Pass(30 * time.Minute)
			w.wantVersion(2)
		})
	}
}

func TestOfTwoNewKeysNeitherCountsAsTheLostOne(t *testing.T) {
	w := bareWorld(t, "")
	w.aws.Fail("CreateAccessKey", 1, awsiamtest.LoseReply)
	w.MustPut(w.put("", ""))
	w.Pass(0)
	theirs := w.user.MakeKey()
	w.Pass(retry)
	if w.wantError("two access keys"); !slices.Contains(w.user.KeyIDs(), theirs.ID) {
		t.Error("their key is gone")
	}
}

func TestAKeyMadeLongAfterALostCallIsNotOurs(t *testing.T) {
	w := newWorld(t, "")
	target := w.open("")
	staged := expect.Value(target.Stage(t.Context(), strategy.Request{}))(t)
	w.user.MakeKey()
	// moto's clock cannot be moved, so the memo is made older.
	memo := expect.Value(settings.Parse([]byte(staged.Memo)))(t)
	var at time.Time
	expect.OK(t, json.Unmarshal(memo["at"], &at))
	older := strategy.Candidate{Memo: string(memo.With("at", at.Add(-3*time.Minute)).JSON())}

	_, err := target.Stage(t.Context(), strategy.Request{Abandoned: []strategy.Candidate{older}})
	expect.Mentions(t, err, "two access keys")
	expect.Value(target.Stage(t.Context(), strategy.Request{Abandoned: []strategy.Candidate{staged}}))(t)
}

func TestWithNoValueTheFirstKeyGoesInBesideOneThatIsInUse(t *testing.T) {
	w := bareWorld(t, "")
	theirs := w.user.MakeKey()
	w.MustPut(w.put("", ""))
	w.Pass(day + 2*grace)
	w.wantVersion(1)
	w.wantError("delete " + theirs.ID + " yourself")
	w.user.HasOnly(theirs, w.key())
}
