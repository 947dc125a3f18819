package awsiam

import (
	"context"
	"fmt"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awsmiddleware "github.com/aws/aws-sdk-go-v2/aws/middleware"
	"github.com/aws/aws-sdk-go-v2/service/iam"

	"keyturn/internal/strategy"
)

// reportingLag is how old the last use of a key that is in steady use may look. IAM records
// only the first use in 15 minutes. It states no delay for keys, so this adds the four hours
// within which its other reports of last access usually show activity.
const reportingLag = 4*time.Hour + 15*time.Minute

// Uses implements [strategy.UseReporter]. Keyturn signs with a key only while it is
// current or about to be, so a use after the switch is somebody else's.
func (u *user) Uses(ctx context.Context, _ strategy.Request, id string, replacedAt time.Time) ([]strategy.Use, error) {
	if !keyIDPattern.MatchString(id) {
		return nil, nil
	}
	a, err := u.signIn(ctx)
	if err != nil {
		return nil, err
	}
	use, err := u.recentUse(ctx, a, id)
	if err == nil && !use.At.After(replacedAt) {
		return nil, nil
	}
	// Waiting saves nobody if a person has ended the key. IAM may deny the question about one that is deleted.
	if now, listErr := u.list(ctx, a); listErr == nil && !now.active(id) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return []strategy.Use{use}, nil
}

// recentUse returns the key's last use, or zero if there is none within the reporting lag, by AWS's own clock.
func (u *user) recentUse(ctx context.Context, a *account, id string) (strategy.Use, error) {
	out, err := a.iam.GetAccessKeyLastUsed(ctx, &iam.GetAccessKeyLastUsedInput{AccessKeyId: &id})
	if err != nil {
		return strategy.Use{}, unchanged(u.classify("GetAccessKeyLastUsed", err))
	}
	now, told := awsmiddleware.GetServerTime(out.ResultMetadata)
	if !told {
		now = time.Now()
	}
	last := out.AccessKeyLastUsed
	if last == nil || last.LastUsedDate == nil || now.Sub(*last.LastUsedDate) > reportingLag {
		return strategy.Use{}, nil
	}
	where := aws.ToString(last.ServiceName)
	if region := aws.ToString(last.Region); region != "" && region != "N/A" { // a global service has none
		where += " in " + region
	}
	return strategy.Use{Name: fmt.Sprintf("a caller of %s with the key %s", where, id), At: *last.LastUsedDate}, nil
}

// lookAtUses warns of what would keep Uses from answering. It needs a key that exists.
func (u *user) lookAtUses(ctx context.Context, a *account, keys listing) (warnings []string) {
	if len(keys.ids()) == 0 {
		return []string{"iam:GetAccessKeyLastUsed was not tried, as the user has no key"}
	}
	if _, err := u.recentUse(ctx, a, keys.ids()[0]); err != nil {
		return []string{fmt.Sprintf("Keyturn cannot tell who still uses an old key, so wait_for_consumers would wait its whole time: %v", err)}
	}
	return nil
}
