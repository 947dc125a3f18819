package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"path"
	"regexp"
	"slices"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/iam"
	"github.com/aws/aws-sdk-go-v2/service/iam/types"
	"github.com/spf13/cobra"

	"keyturn/internal/client"
	"keyturn/internal/client/awslogin"
	"keyturn/internal/wire"
)

// roleARN captures the account. It takes no *, which a rule would read as a wildcard.
var roleARN = regexp.MustCompile(`^arn:[a-z-]+:iam::(\d{12}):role/[^*\s]+$`)

// awsTrust is what keyturn issuer trust-aws is told.
type awsTrust struct {
	role, url, audience string
	actions, prefixes   []string
}

func trustAWSCommand() *cobra.Command {
	var t awsTrust
	cmd := reporting(&cobra.Command{
		Use: "trust-aws ROLE", Short: "Let an IAM role log in with KEYTURN_AUTH=aws",
		Long: "Trust the tokens of a role's AWS account, and give that role its rights. Run it again to change them.\n\n" +
			"ROLE is a name or an ARN. Your own AWS credentials look up the role and the account's issuer URL, unless --url is given.",
		Example: "  keyturn issuer trust-aws shop-web --actions read --prefix shop/prod",
	}, func(s *session, args []string) error {
		t.role = args[0]
		return t.run(s)
	})
	flags := cmd.Flags()
	flags.StringArrayVar(&t.actions, "actions", nil, "the `actions` that it may take, of read, write, rotate, audit and admin")
	flags.StringArrayVar(&t.prefixes, "prefix", nil, "the `prefixes` under which it may act; / is the whole tenant")
	flags.StringVar(&t.audience, "audience", awslogin.DefaultAudience, "the `text` that the workload has in KEYTURN_AUDIENCE")
	flags.StringVar(&t.url, "url", "", "the account's issuer `URL`; ROLE must then be the whole ARN, with any path")
	return cmd
}

func (t *awsTrust) run(s *session) error {
	rule := wire.ClaimRule{Actions: commaSeparated(t.actions), Prefixes: commaSeparated(t.prefixes)}
	if slices.Contains(rule.Actions, "") || slices.Contains(rule.Prefixes, "") {
		return misuse("a role needs --actions and --prefix, with no prefix empty; / is the whole tenant")
	}
	if t.url == "" {
		if err := t.lookUp(s.ctx); err != nil {
			return err
		}
	}
	account := roleARN.FindStringSubmatch(t.role)
	if account == nil {
		return misuse("ROLE must be one role's ARN, such as arn:aws:iam::111122223333:role/shop-web")
	}
	rule.Claims = map[string]string{"sub": t.role} // STS lets no other kind of subject begin with arn:
	saved, err := t.save(s, "aws-"+account[1], rule)
	if err != nil {
		return err
	}
	login := "KEYTURN_AUTH=aws"
	if t.audience != awslogin.DefaultAudience {
		login += " KEYTURN_AUDIENCE=" + t.audience
	}
	s.note("allow the role sts:GetWebIdentityToken, and run the workload with %s", login)
	return s.done(saved, "%s may %s on %s, through the trusted issuer %s", t.role, joined(rule.Actions), joined(rule.Prefixes), saved.Name)
}

// lookUp finds the issuer URL of the caller's account, and the role's ARN with its path, as tokens have it.
func (t *awsTrust) lookUp(ctx context.Context) error {
	const byHand = "use AWS credentials of the role's account, or give its whole ARN and --url"
	cfg, err := config.LoadDefaultConfig(ctx)
	if err != nil {
		return withHint(fmt.Errorf("load the AWS settings: %w", err), byHand)
	}
	cfg.Region = cmp.Or(cfg.Region, "us-east-1") // IAM is global, and a region only picks the partition
	account := iam.NewFromConfig(cfg)
	found, err := account.GetRole(ctx, &iam.GetRoleInput{RoleName: aws.String(path.Base(t.role))})
	if err != nil {
		return withHint(fmt.Errorf("look up the role: %w", err), byHand)
	}
	arn := aws.ToString(found.Role.Arn)
	if given := roleARN.FindStringSubmatch(t.role); t.role != path.Base(t.role) && (given == nil || !slices.Contains(roleARN.FindStringSubmatch(arn), given[1])) {
		return withHint(fmt.Errorf("your AWS credentials find %s, which is not %s", arn, t.role), byHand)
	}
	info, err := account.GetOutboundWebIdentityFederationInfo(ctx, &iam.GetOutboundWebIdentityFederationInfoInput{})
	if _, disabled := errors.AsType[*types.FeatureDisabledException](err); disabled || err == nil && !info.JwtVendingEnabled {
		return withHint(errors.New("the AWS account gives out no tokens yet"), "run aws iam enable-outbound-web-identity-federation, once for the account")
	} else if err != nil {
		return withHint(fmt.Errorf("look up the account's issuer URL: %w", err), byHand)
	}
	t.role, t.url = arn, aws.ToString(info.IssuerIdentifier)
	return nil
}

// save adds the rule to the account's issuer, in place of any for the same role.
func (t *awsTrust) save(s *session, name string, rule wire.ClaimRule) (saved wire.Issuer, err error) {
	route := issuerKind().route
	issuers, err := client.All[wire.Issuer](s.ctx, s.Client, route)
	if err != nil {
		return saved, err
	}
	for _, issuer := range issuers {
		if issuer.Issuer == t.url && issuer.Audience == t.audience {
			others := slices.DeleteFunc(issuer.Rules, func(r wire.ClaimRule) bool { return maps.Equal(r.Claims, rule.Claims) })
			err = s.Do(s.ctx, http.MethodPatch, route+"/"+issuer.ID, fields{"rules": append(others, rule)}, &saved)
			return saved, err
		}
	}
	if t.audience != awslogin.DefaultAudience {
		name += "-" + t.audience
	}
	err = s.post(route, fields{"name": name, "issuer": t.url, "audience": t.audience, "rules": []wire.ClaimRule{rule}}, &saved)
	return saved, err
}
