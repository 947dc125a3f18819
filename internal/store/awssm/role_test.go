package awssm_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/credentials/stscreds"
	sm "github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/aws/aws-sdk-go-v2/service/sts"

	"keyturn/internal/store/storetest"
	"keyturn/internal/testenv"
)

const otherAccountsRole = "arn:aws:iam::210987654321:role/secrets"

func TestARoleWritesInItsOwnAccount(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	var assumed []string
	f.transport.Base = roundTripper(func(req *http.Request) (*http.Response, error) {
		req, body, _ := storetest.Buffer(req)
		if form, _ := url.ParseQuery(string(body)); form.Get("Action") == "AssumeRole" {
			assumed = append(assumed, form.Get("ExternalId"))
		}
		return http.DefaultTransport.RoundTrip(req)
	})
	f.restart(`{"role_arn":"` + otherAccountsRole + `","external_id":"shop"}`)
	f.must(f.write("first", "request"))
	out, err := f.client.GetSecretValue(t.Context(), &sm.GetSecretValueInput{SecretId: &f.name}, func(o *sm.Options) {
		o.Credentials = stscreds.NewAssumeRoleProvider(sts.NewFromConfig(testenv.Moto(t).Config), otherAccountsRole)
	})
	if f.must(out, err); *out.SecretString != "first" || f.text(f.name) != "" || strings.Join(assumed, " ") != "shop" {
		t.Fatalf("the role's account holds %q and ours %q, after logins with %q", *out.SecretString, f.text(f.name), assumed)
	}
}

func TestATestBlamesARoleThatCannotBeAssumed(t *testing.T) {
	kind := offline(func(req *http.Request) (*http.Response, error) {
		if action(req) != "" {
			return storetest.Reply(refusal(storetest.Deny, nil)), nil
		}
		return storetest.Reply(http.StatusForbidden, `<ErrorResponse><Error><Code>AccessDenied</Code></Error></ErrorResponse>`), nil
	})
	storetest.Connect(t, kind, storetest.M{"role_arn": otherAccountsRole}).Diagnosed("login: cannot assume the role")
	storetest.Connect(t, kind, storetest.M{"role_arn": "secrets"}).Diagnosed("role_arn: ")
	storetest.Connect(t, kind, storetest.M{}).Diagnosed("permission: secretsmanager:DescribeSecret")
}
