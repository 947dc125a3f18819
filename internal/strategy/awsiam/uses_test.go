package awsiam_test

import (
	"testing"
	"time"

	"keyturn/internal/strategy"
	"keyturn/internal/testenv/expect"
)

func TestALastUseCountsIfItIsAfterTheSwitchAndRecent(t *testing.T) {
	w := bareWorld(t, "")
	key, target := w.user.MakeKey(), w.open("").(strategy.UseReporter)
	before, after := time.Now().Add(-time.Minute), time.Now().Add(time.Hour)
	uses := func(replacedAt time.Time) int {
		return len(expect.Value(target.Uses(t.Context(), strategy.Request{}, key.ID, replacedAt))(t))
	}
	expect.Equal(t, "uses of a key that was never used", uses(before), 0)
	expect.OK(t, w.aws.LogIn(key))
	expect.Equal(t, "uses, if it came before the switch", uses(after), 0)
	expect.Equal(t, "uses, if it came after the switch", uses(before), 1)

	w.aws.SetAhead(4*time.Hour + 10*time.Minute)
	expect.Equal(t, "uses within the lag", uses(before), 1)
	w.aws.SetAhead(4*time.Hour + 20*time.Minute)
	expect.Equal(t, "uses past the lag", uses(before), 0)
	w.aws.SetAhead(0)

	w.aws.Fail("GetAccessKeyLastUsed", 2, "AccessDenied")
	_, err := target.Uses(t.Context(), strategy.Request{}, key.ID, before)
	expect.Mentions(t, err, "iam:GetAccessKeyLastUsed", "lacks this permission")
	w.user.DeleteKey(key)
	expect.Equal(t, "uses of a deleted key", uses(before), 0)
}
