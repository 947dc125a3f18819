package cli_test

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

const roles = "arn:aws:iam::111122223333:role/apps/"

// awsAccount plays IAM, STS and the account's issuer, which moto lacks. A caller's access key is its role's name.
type awsAccount struct {
	key              *rsa.PrivateKey
	issuer, endpoint string
	enabled          atomic.Bool
}

func newAWSAccount(t *testing.T) *awsAccount {
	a := &awsAccount{key: expect.Value(rsa.GenerateKey(rand.Reader, 2048))(t)}
	a.issuer = testenv.TLS(t).Serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_ = json.NewEncoder(w).Encode(m{
			"issuer": "https://" + r.Host, "jwks_uri": "https://" + r.Host + "/.well-known/jwks.json",
			"keys": []m{{"kty": "RSA", "kid": "k", "e": "AQAB", "n": base64.RawURLEncoding.EncodeToString(a.key.N.Bytes())}},
		})
	})).URL
	server := httptest.NewServer(a)
	t.Cleanup(server.Close)
	a.endpoint = server.URL
	return a
}

func (a *awsAccount) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	action := r.FormValue("Action")
	answer := func(xml string) {
		fmt.Fprintf(w, "<%[1]sResponse><%[1]sResult>%[2]s</%[1]sResult></%[1]sResponse>", action, xml)
	}
	switch {
	case action == "GetRole":
		answer("<Role><Arn>" + roles + r.FormValue("RoleName") + "</Arn></Role>")
	case !a.enabled.Load():
		code := map[bool]string{true: "OutboundWebIdentityFederationDisabledException", false: "FeatureDisabled"}[action == "GetWebIdentityToken"]
		http.Error(w, "<ErrorResponse><Error><Code>"+code+"</Code></Error></ErrorResponse>", http.StatusForbidden)
	case action == "GetOutboundWebIdentityFederationInfo":
		answer("<IssuerIdentifier>" + a.issuer + "</IssuerIdentifier><JwtVendingEnabled>true</JwtVendingEnabled>")
	default:
		_, credential, _ := strings.Cut(r.Header.Get("Authorization"), "Credential=")
		role, _, _ := strings.Cut(credential, "/")
		token := jwt.NewWithClaims(jwt.GetSigningMethod(r.FormValue("SigningAlgorithm")), jwt.MapClaims{
			"iss": a.issuer, "aud": r.FormValue("Audience.member.1"), "sub": roles + role, "exp": time.Now().Add(5 * time.Minute).Unix(),
		})
		token.Header["kid"] = "k"
		signed, _ := token.SignedString(a.key) // an empty one fails the test
		answer("<WebIdentityToken>" + signed + "</WebIdentityToken>")
	}
}

func TestAWorkloadLogsInAsItsIAMRole(t *testing.T) {
	t.Parallel()
	account, s := newAWSAccount(t), e2e.Serve(t, "KEYTURN_CA_FILE="+testenv.TLS(t).CAFile)
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "of-shop"})
	s.OK("PUT /v1/secrets/billing/KEY", m{"data": "of-billing"})
	run := func(line string, succeeds bool, want string, env ...string) {
		t.Helper()
		cmd := s.Command(strings.Fields(line)...)
		cmd.Env = append(cmd.Env, "AWS_ENDPOINT_URL="+account.endpoint, "AWS_EC2_METADATA_DISABLED=true", "AWS_REGION=us-east-1",
			"AWS_ACCESS_KEY_ID=admin", "AWS_SECRET_ACCESS_KEY=x", "AWS_CONFIG_FILE="+os.DevNull, "AWS_SHARED_CREDENTIALS_FILE="+os.DevNull)
		cmd.Env = append(cmd.Env, env...)
		if out, err := cmd.CombinedOutput(); (err == nil) != succeeds || !strings.Contains(string(out), want) {
			t.Errorf("keyturn %s, with %v: %v\n%s\nwant %q", line, env, err, out, want)
		}
	}
	// The operator's token stays in the environment, where it must go unused.
	as := func(role string, env ...string) []string {
		return append(env, "KEYTURN_AUTH=aws", "AWS_ACCESS_KEY_ID="+role)
	}
	const trust = "issuer trust-aws --actions read "
	run(trust+"web --prefix shop", false, "enable-outbound-web-identity-federation")
	run("get shop/KEY", false, "enable-outbound-web-identity-federation", as("web")...)

	account.enabled.Store(true)
	run("get shop/KEY", false, "keyturn issuer trust-aws", as("web")...)
	run(trust+"web --prefix shop", true, roles+"web may read on shop")
	run(trust+roles+"worker --prefix billing --url "+account.issuer, true, "aws-111122223333", "AWS_ACCESS_KEY_ID=")
	run("get shop/KEY", true, "of-shop", as("web")...)
	run("get billing/KEY", false, "whoami", as("web")...)
	run("run shop --watch -- printenv KEY", true, "of-shop", as("web")...)
	run("run billing --watch -- printenv KEY", false, "whoami", as("web")...)
	run("get shop/KEY", false, "keyturn issuer trust-aws", as("web-2")...)
	run("get shop/KEY", false, "KEYTURN_AUDIENCE", as("web", "KEYTURN_AUDIENCE=other")...)

	run(trust+"web --prefix billing", true, "may read on billing")
	run("get shop/KEY", false, "whoami", as("web")...)
	run("get billing/KEY", true, "of-billing", as("worker")...)
	s.OK("GET /v1/issuers", nil).Has("data.#", 1).Has("data.0.rules.#", 2)

	run(trust+"arn:aws:iam::999999999999:role/web --prefix shop", false, "which is not")
	run(trust+roles+"* --prefix shop --url "+account.issuer, false, "one role's ARN")
	run(trust+"web", false, "--prefix")
	run("get shop/KEY", false, "AWS_REGION", as("web", "AWS_REGION=", "AWS_DEFAULT_REGION=")...)
	run("get shop/KEY", false, "KEYTURN_AUTH: must be aws", "KEYTURN_AUTH=gcp")
}

func TestApplyLeavesANewAccountSomeConcurrencyAndOutlastsThrottling(t *testing.T) {
	t.Parallel()
	s := e2e.Serve(t)
	proxy := httputil.NewSingleHostReverseProxy(expect.Value(url.Parse(s.URL))(t))
	var running, puts atomic.Int32
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPut && puts.Add(1) <= 3 {
			http.Error(w, `{"message":"Service Unavailable"}`, http.StatusServiceUnavailable)
			return
		}
		if running.Add(1) > 4 {
			t.Error("more than four calls at once")
		}
		answer := httptest.NewRecorder()
		proxy.ServeHTTP(answer, r)
		running.Add(-1) // before the caller can send another
		w.WriteHeader(answer.Code)
		_, _ = answer.Body.WriteTo(w)
	}))
	defer front.Close()
	text := "secrets:\n"
	for i := range 40 {
		text += fmt.Sprintf("  shop/K%d: {initial: {value: v}}\n", i)
	}
	file := filepath.Join(t.TempDir(), "keyturn.yaml")
	expect.OK(t, os.WriteFile(file, []byte("version: 1\n"+text), 0o600))
	cmd := s.Command("apply", "-f", file)
	cmd.Env = append(cmd.Env, "KEYTURN_ADDR="+front.URL)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	s.OK("GET /v1/secrets", nil).Has("data.#(version==1)#|#", 40)
}
