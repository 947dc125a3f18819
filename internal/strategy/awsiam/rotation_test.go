package awsiam_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/credentials"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/ops/secrets"
	"keyturn/internal/rotation/rotationtest"
	"keyturn/internal/strategy/awsiam/awsiamtest"
	"keyturn/internal/testenv/expect"
	"keyturn/internal/wire"
)

func TestTheOldKeyLivesForExactlyItsGrace(t *testing.T) {
	for name, role := range map[string]string{"own account": "", "through a role": awsiamtest.Role} {
		t.Run(name, func(t *testing.T) {
			w := bareWorld(t, role)
			w.adopt(fmt.Sprintf(`, "role_arn": %q`, role))
			w.Pass(day - time.Minute)
			w.user.HasOnly(w.first)
			w.Pass(grace)
			w.wantVersion(2)
			w.user.HasOnly(w.first, w.key())
			w.Pass(2 * time.Minute)
			w.user.HasOnly(w.key())
			if got := w.aws.Calls("UpdateAccessKey", "DeleteAccessKey"); !slices.Equal(got, []string{"UpdateAccessKey", "DeleteAccessKey"}) {
				t.Errorf("the key was revoked by %v", got)
			}
			w.wantCalls("AssumeRole", min(len(role), 1))
			w.CheckNoLeak(w.first.Secret, w.key().Secret)
		})
	}
}

func TestASecondRotationInGraceNeedsForceAndSparesTheCurrentKey(t *testing.T) {
	w := newWorld(t, "")
	w.rotate()
	second := w.key()
	if _, err := w.Rotate(t.Context(), w.By, secrets.Request{Path: path}); !fault.Is(err, fault.Conflict) {
		t.Fatalf("got %v, want a conflict", err)
	}
	w.user.HasOnly(w.first, second)
	w.RotateNow(secrets.Request{Path: path, Force: true})
	w.user.HasOnly(second, w.key())
	w.Pass(2 * grace)
	w.wantVersion(3)
	w.user.HasOnly(w.key())
}

func TestRevokePreviousFalseKeepsAKeyUntilTheNextRotation(t *testing.T) {
	w := newWorld(t, `, "revoke_previous": false`)
	w.rotate()
	second := w.key()
	w.Pass(day - time.Minute)
	w.user.HasOnly(w.first, second)
	w.Pass(2 * grace)
	w.wantVersion(3)
	w.user.HasOnly(second, w.key())
}

func TestARollbackKeepsTheOldKeyAndRevokesTheNew(t *testing.T) {
	w := newWorld(t, "")
	w.rotate()
	second := w.key()
	expect.Value(w.Rollback(t.Context(), w.By, path, ""))(t)
	w.user.HasOnly(w.key(), second)
	w.Pass(2 * grace)
	w.user.HasOnly(w.first)

	w.rotate()
	w.user.DeleteKey(w.first)
	if _, err := w.Rollback(t.Context(), w.By, path, ""); !fault.Is(err, fault.Conflict) {
		t.Errorf("a rollback to a deleted key gave %v, want a conflict", err)
	}
	w.Pass(2 * grace)
	if got := w.Status(path); got.Status != wire.StatusUpToDate {
		t.Errorf("revoking a key that was already gone left %s: %s", got.Status, got.LastError)
	}
}

func TestOnlyAWorkingKeyOfThisUserIsAdopted(t *testing.T) {
	w := bareWorld(t, "")
	live := w.user.MakeKey()
	for data, want := range map[string]string{
		`"just a string"`: "must be an object",
		awsiamtest.Key{ID: "AKIA\\n1", Secret: "s"}.JSON():             "must be an object",
		awsiamtest.Key{ID: live.ID, Secret: "mistyped"}.JSON():         "is not that of the key",
		awsiamtest.Key{ID: "AKIANOSUCHKEY2345678", Secret: "s"}.JSON(): "does not know the key",
		w.aws.User("app-", "").MakeKey().JSON():                        "belongs to",
	} {
		_, err := w.Put(t.Context(), w.By, w.put(data, ""))
		expect.Mentions(t, err, "data: ", want)
	}
	_, err := w.Put(t.Context(), w.By, w.put(live.JSON(), fmt.Sprintf(`, "role_arn": %q`, awsiamtest.Role)))
	expect.Mentions(t, err, "belongs to", "of the account 210987654321")
	w.user.HasOnly(live)

	withRegion := func(k awsiamtest.Key) string { return `{"region":"eu-west-1",` + k.JSON()[1:] }
	w.MustPut(w.put(withRegion(live), ""))
	w.rotate()
	if w.wantVersion(2); string(w.Current(path).Reveal()) != withRegion(w.key()) {
		t.Error("the new value lacks the other members of the adopted one")
	}
}

func TestEachSecretHalfIsTriedAfreshUnderOneKeyID(t *testing.T) {
	w := bareWorld(t, "")
	live := w.user.MakeKey()
	putMistyped := func() {
		_, err := w.Put(t.Context(), w.By, w.put(awsiamtest.Key{ID: live.ID, Secret: "mistyped"}.JSON(), ""))
		expect.Mentions(t, err, "is not that of the key")
	}
	putMistyped()
	w.MustPut(w.put(live.JSON(), ""))
	putMistyped()
	w.wantVersion(1)
}

func TestAUserBelongsToOneSecretWhateverItsCase(t *testing.T) {
	w := newWorld(t, "")
	other := secrets.Put{Path: "other", Strategy: w.Settings(fmt.Sprintf(`{"type": "aws-iam", "user": %q}`, strings.ToUpper(w.user.Name)))}
	if _, err := w.Put(t.Context(), w.By, other); !fault.Is(err, fault.Conflict) {
		t.Errorf("got %v, want a conflict", err)
	}
}

func TestANewKeyThatComesAndGoesReachesNoReaderUntilItStays(t *testing.T) {
	w := newWorld(t, "")
	// Each new key works once, and is then refused at every third try.
	shaky, tries := true, 0
	script := func(c awsiamtest.Call) awsiamtest.Answer {
		if shaky && strings.HasPrefix(c.KeyID, "AKIA") && c.KeyID != w.first.ID {
			if tries++; tries%3 == 2 {
				return "InvalidClientTokenId"
			}
		}
		return awsiamtest.Pass
	}
	w.aws.Script(script)
	w.rotate()
	w.wantVersion(1)
	w.wantError("verify the new credential", "not yet accepted")
	w.aws.Script(func(c awsiamtest.Call) awsiamtest.Answer {
		shaky = tries < 80
		return script(c)
	})
	w.Pass(retry)
	w.wantVersion(2)
	w.wantCalls("CreateAccessKey", 1)
	w.user.HasOnly(w.first, w.key())
}

func TestTheOldKeyStaysWhileTheCurrentOneIsRefused(t *testing.T) {
	w := newWorld(t, "")
	w.rotate()
	w.aws.Fail("GetCallerIdentity", 1, "InvalidClientTokenId")
	w.Pass(grace)
	w.wantError("revoke version 1", "stays until the current key works")
	w.user.HasOnly(w.first, w.key())
	w.Pass(retry)
	w.user.HasOnly(w.key())
	w.wantCalls("CreateAccessKey", 1)
}

func TestAKeyThatCannotBeDeletedIsDeadMeanwhile(t *testing.T) {
	w := newWorld(t, "")
	w.rotate()
	w.aws.Fail("DeleteAccessKey", 1, "AccessDenied")
	w.Pass(grace)
	w.wantError("deactivated, but not yet deleted", "iam:DeleteAccessKey")
	expect.Mentions(t, w.aws.LogIn(w.first), "InvalidClientTokenId")
	w.Pass(retry)
	w.user.HasOnly(w.key())
}

func TestKeyturnDoesNotDeleteTheKeyThatItSignsWith(t *testing.T) {
	w := bareWorld(t, "")
	own := w.user.MakeKey()
	w.aws.Config.Credentials = credentials.NewStaticCredentialsProvider(own.ID, own.Secret, "")
	w.MustPut(w.put(own.JSON(), ""))
	w.rotate()
	w.Pass(grace)
	w.wantError("Keyturn itself signs with")
	w.user.HasOnly(own, w.key())
}

func TestThrottlingUsesUpNoAttempt(t *testing.T) {
	w := newWorld(t, "")
	w.aws.Fail("CreateAccessKey", 10, "Throttling")
	id := w.rotate().ID
	w.Pass(time.Minute)
	if got := w.Rotation(id); got.Status != catalog.StatusSuccess || got.Attempts != 1 {
		t.Errorf("got %+v", got)
	}
	w.user.HasOnly(w.first, w.key())
}

func TestAFaultAtAnyPointLeavesOneWorkingKey(t *testing.T) {
	const uri = "mem://app/key"
	faults := []rotationtest.Fault{rotationtest.Crash}
	if *matrix {
		faults = append(faults, rotationtest.Blip)
	}
	for _, fault := range faults {
		rotationtest.BreakEverywhere(t, fault, func(t *testing.T) rotationtest.Scenario {
			w := newWorld(t, "")
			w.MustPut(secrets.Put{Path: path, Stores: &[]string{uri}})
			stored := func() awsiamtest.Key { return awsiamtest.ParseKey(t, w.Stored(uri).Reveal()) }
			broken := func() {
				for _, k := range []awsiamtest.Key{w.key(), stored()} {
					expect.OK(t, w.aws.LogIn(k))
				}
			}
			healed := func() {
				w.wantVersion(2)
				w.user.HasOnly(w.key())
				if stored() != w.key() || w.key() == w.first || w.Status(path).Status != wire.StatusUpToDate {
					t.Errorf("the rotation did not finish: %s", w.Status(path).LastError)
				}
				w.CheckNoLeak(w.first.Secret, w.key().Secret)
			}
			return rotationtest.Scenario{Rig: w.Rig, For: day + 2*grace, Broken: broken, Healed: healed}
		})
	}
}

func TestAKeyUnderOtherNamesKeepsThem(t *testing.T) {
	w := bareWorld(t, "")
	first := w.user.MakeKey()
	const keys, form = `, "keys": {"access_key_id": "ID", "secret_access_key": "SECRET"}`, `{"SECRET":%q,"region":"eu-west-1","ID":%q%s}`
	w.MustPut(w.put(fmt.Sprintf(form, first.Secret, first.ID, fmt.Sprintf(`,"url":"s3://x:%s@bucket"`, first.Secret)), keys))
	w.rotate()
	expect.Mentions(t, w.Status(path).LastError, `"url"`, "derived")
	w.user.HasOnly(first)

	expect.Value(w.Cancel(t.Context(), w.By, w.Rotation(w.Status(path).Secret.Latest)))(t)
	w.MustPut(w.put(fmt.Sprintf(form, first.Secret, first.ID, ""), keys))
	_, err := w.Put(t.Context(), w.By, w.put("", ""))
	expect.Mentions(t, err, "access_key_id", "keys")
	w.Pass(2 * grace)
	w.rotate()
	id, _ := w.Current(path).Field("ID")
	private, _ := w.Current(path).Field("SECRET")
	expect.Equal(t, "the value", w.Current(path).RevealText(), fmt.Sprintf(form, private.RevealText(), id.RevealText(), ""))
	w.user.HasOnly(first, awsiamtest.Key{ID: id.RevealText(), Secret: private.RevealText()})
}
