package lambda_test

import (
	"crypto/rsa"
	"encoding/base64"
	"fmt"
	"math/big"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/eventbridge"
	"github.com/aws/aws-sdk-go-v2/service/eventbridge/types"
	"github.com/aws/aws-sdk-go-v2/service/iam"
	"github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/aws/aws-sdk-go-v2/service/ssm"
	"github.com/golang-jwt/jwt/v5"
	"github.com/tidwall/gjson"

	"keyturn/internal/console"
	"keyturn/internal/testenv/expect"
)

func (tr *tour) theConsoleIsAtTheRoot(t *testing.T) {
	want, browser := httptest.NewRecorder(), tr.As("")
	console.Handler().ServeHTTP(want, httptest.NewRequest(http.MethodGet, "/", nil))
	browser.HTTP = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	page := browser.Do("GET /", nil).Is(want.Code)
	if !strings.HasPrefix(page.Header.Get("Content-Type"), "text/html") || page.Body != want.Body.String() {
		t.Errorf("got %v: %.200s", page.Header, page.Body)
	}
}

func (tr *tour) aPolicysJobRunsOnTheRotator(*testing.T) {
	policy := tr.Policy(m{"interval": "90d", "auto_generate": true})
	tr.OK("PUT /v1/secrets/member", m{"data": "v", "options": m{"rotation_policy_id": policy, "last_rotated_at": time.Now().AddDate(0, 0, -40)}})
	tr.OK("PATCH /v1/rotation/policies/"+policy, m{"interval": "30d"})
	tr.drain()
	tr.OK("POST /v1/rotation/policies/"+policy+"/rotate", m{})
	tr.drain()
	tr.OK("GET /v1/status/member", nil).Has("version", 3)
}

func (tr *tour) anEventReachesAWebhookAndTheBus(t *testing.T) {
	bus, ctx := eventbridge.NewFromConfig(tr.moto.Config), t.Context()
	queue := expect.Value(tr.sqs.CreateQueue(ctx, &sqs.CreateQueueInput{QueueName: &tr.id}))(t).QueueUrl
	expect.Value(bus.PutRule(ctx, &eventbridge.PutRuleInput{Name: &tr.id, EventBusName: &tr.id, EventPattern: new(`{"source":["keyturn"]}`)}))(t)
	expect.Value(bus.PutTargets(ctx, &eventbridge.PutTargetsInput{
		Rule: &tr.id, EventBusName: &tr.id, Targets: []types.Target{{Id: &tr.id, Arn: new("arn:aws:sqs:us-east-1:" + account + ":" + tr.id)}},
	}))(t)
	hook := "/v1/webhooks/" + tr.OK("POST /v1/webhooks", m{"name": "n", "url": tr.outside.url + "/hook", "filters": m{}}).Text("id")
	tr.OK("PUT /v1/secrets/announced", m{"data": "v"})
	tr.drain()

	id := tr.OK("GET "+hook+"/deliveries", nil).Has("data.#", 1).Has("data.0.status", "success").Text("data.0.event_id")
	want := `["` + id + `","secret.rotated","announced"]`
	if _, got := tr.outside.got("/hook"); got.Get("0.[event_id,event_type,path]").Raw != want {
		t.Errorf("the webhook got %s, want %s", got, want)
	}
	routed := expect.Value(tr.sqs.ReceiveMessage(ctx, &sqs.ReceiveMessageInput{QueueUrl: queue, MaxNumberOfMessages: 10}))(t).Messages
	if len(routed) != 1 || gjson.Get(*routed[0].Body, "detail.[event_id,event_type,path]").Raw != want {
		t.Errorf("the bus routed %d events, want only %s", len(routed), want)
	}
	tr.OK("DELETE "+hook, nil)
}

func (tr *tour) adaptersCanVerifyWhatKMSSigned(t *testing.T) {
	tr.OK("PUT /v1/secrets/adapter/KEY", m{"data": m{"key": "first"}, "strategy": m{"type": "external", "url": tr.outside.url + "/rotate"}})
	tr.OK("PUT /v1/secrets/adapter/LIVE", m{"source": m{"url": tr.outside.url + "/open"}})
	signBoth := func() (kid string) {
		tr.rotate("adapter/KEY")
		tr.OK("POST /v1/open", m{"path": "adapter"})
		if kid = tr.verify(t, "/rotate"); kid != tr.verify(t, "/open") {
			t.Error("the rotator and the API sign with different keys")
		}
		return kid
	}
	first := signBoth()
	tr.OK("POST /v1/signing-keys/rotate", m{"kms_key_id": tr.secondKey, "overlap": "0s"})
	tr.rotator.Restart(t) // or it would sign with the old key for a few seconds more
	if signBoth() == first {
		t.Error("the second key does not sign")
	}
}

// verify checks the latest token that a path got, by what the API publishes.
func (tr *tour) verify(t *testing.T, path string) (kid string) {
	t.Helper()
	issuer := tr.template.value(tr.template.Get("Outputs.Issuer.Value")).(string)
	tr.As("").OK("GET /.well-known/openid-configuration", nil).Has("issuer", issuer).Has("jwks_uri", issuer+"/.well-known/jwks.json")
	bearer, _ := tr.outside.got(path)
	expect.Value(jwt.Parse(bearer, func(token *jwt.Token) (any, error) {
		kid = fmt.Sprint(token.Header["kid"])
		n, err := base64.RawURLEncoding.DecodeString(tr.As("").OK("GET /.well-known/jwks.json", nil).Text(`keys.#(kid=="` + kid + `").n`))
		return &rsa.PublicKey{N: new(big.Int).SetBytes(n), E: 65537}, err
	}, jwt.WithIssuer(issuer), jwt.WithAudience(tr.outside.url+path), jwt.WithValidMethods([]string{"RS256"})))(t)
	return kid
}

func (tr *tour) bothFunctionsWriteToTheStores(t *testing.T) {
	tr.OK("PUT /v1/stores/sm", m{"scheme": "aws+sm", "allowed": []string{tr.prefix}})
	tr.OK("PUT /v1/stores/ssm", m{"scheme": "aws+ssm", "allowed": []string{tr.id + "/"}})
	tr.OK("PUT /v1/stores/far", m{"scheme": "aws+sm", "allowed": []string{"far" + tr.id + "/"}, "role_arn": tr.role()})
	stores := func(name string) []string {
		return []string{"aws+sm://" + tr.prefix + name, "aws+ssm://" + tr.id + "/" + name, "aws+sm://far" + tr.id + "/" + name}
	}
	for _, value := range []string{"one", "two"} {
		tr.OK("PUT /v1/secrets/supplied", m{"data": value, "stores": stores("supplied")})
	}
	tr.OK("PUT /v1/secrets/made", m{"strategy": m{"type": "generate"}, "stores": stores("made")})
	tr.work(1, tr.receive())
	tr.rotate("made")
	for _, name := range []string{"supplied", "made"} {
		value := tr.Value(name)
		tr.wantStored(tr.prefix+name, value, 2)
		tr.wantStored("far"+tr.id+"/"+name, value, 2)
		in := &ssm.GetParameterInput{Name: new("/" + tr.id + "/" + name), WithDecryption: new(true)}
		if got := *expect.Value(ssm.NewFromConfig(tr.moto.Config).GetParameter(t.Context(), in))(t).Parameter.Value; got != value {
			t.Errorf("Parameter Store has %q, want %q", got, value)
		}
	}
	createSecret(t, tr.prefix+"old/KEY", "adopted")
	tr.OK("POST /v1/adopt", m{"from": "aws+sm://" + tr.prefix + "old/", "prefix": "adopted"})
	tr.OK("GET /v1/secrets/adopted/KEY", nil).Has("data", "adopted")
}

func (tr *tour) anIAMKeyIsCheckedRotatedAndRevoked(t *testing.T) {
	users := iam.NewFromConfig(tr.moto.Config)
	old := expect.Value(users.CreateAccessKey(t.Context(), &iam.CreateAccessKeyInput{UserName: &tr.id}))(t).AccessKey
	tr.OK("PUT /v1/secrets/iam", m{
		"data": m{"access_key_id": old.AccessKeyId, "secret_access_key": old.SecretAccessKey}, "strategy": m{"type": "aws-iam", "user": tr.id},
	})
	tr.OK("POST /v1/check", m{"path": "iam"}).Has("ok", true)
	tr.rotate("iam")
	keys := expect.Value(users.ListAccessKeys(t.Context(), &iam.ListAccessKeysInput{UserName: &tr.id}))(t).AccessKeyMetadata
	if len(keys) != 1 || *keys[0].AccessKeyId == *old.AccessKeyId {
		t.Fatalf("the user has %d keys, want only a new one", len(keys))
	}
	tr.OK("GET /v1/secrets/iam", nil).Has("data.access_key_id", *keys[0].AccessKeyId)
}

func (tr *tour) theTokensComeFromSecretsManager(t *testing.T) {
	tr.OK("PUT /v1/stores/sm", m{"scheme": "aws+sm", "allowed": []string{tr.prefix}})
	request := m{"uri": "aws+sm://" + tr.prefix + "by-uri#key", "value": "v"}
	tr.As("execution-canary").OK("POST /api/secrets/rotate", request)
	if bearer, _ := tr.outside.got("/access/v1/evaluation"); bearer != "pdp-canary" {
		t.Errorf("the decision point got the token %q", bearer)
	}
	tr.aws.inject(func(c *call, pass func(string) answer) answer {
		if c.in.Get("SecretId").Str == tr.template.known["ExecutionTokenSecretArn"] {
			return refusal("ResourceNotFoundException")
		}
		return pass(c.in.Raw)
	})
	defer tr.aws.inject(nil)
	tr.api.Restart(t)
	tr.As("execution-canary").Do("POST /api/secrets/rotate", request).Fails(http.StatusUnauthorized)
	tr.OK("POST /api/secrets/rotate", request)
	if logs := tr.api.Logs(); !strings.Contains(logs, "INTERNAL_EXECUTION_TOKEN_SECRET") || strings.Contains(logs, "canary") {
		t.Error("the log should name the setting that failed, and no token")
	}
}
