package vendorkey_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"keyturn/internal/egress"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/vendorkey"
	"keyturn/internal/testenv/expect"
)

// transcript is a vendor in memory. It holds pairs: a part of the next request, and the body of its answer.
// The answers have the shapes that the vendor's document gives.
type transcript struct {
	t     *testing.T
	pairs []string
}

func (s *transcript) RoundTrip(r *http.Request) (*http.Response, error) {
	body, _ := io.ReadAll(r.Body)
	sent := fmt.Sprint(r.Method, " ", r.URL, " ", string(body), " ", r.Header.Get("Authorization"))
	if len(s.pairs) == 0 || !strings.Contains(sent, s.pairs[0]) {
		s.t.Fatalf("it sent %s, and the rest of the transcript is %q", sent, s.pairs)
	}
	answer := reply(http.StatusOK, json.RawMessage(s.pairs[1]))
	answer.Header.Set("Content-Type", "application/json")
	s.pairs = s.pairs[2:]
	return answer, nil
}

func TestBuiltInDefinitionsReadTheAnswersThatAreEasyToMisread(t *testing.T) {
	private := x509.MarshalPKCS1PrivateKey(expect.Value(rsa.GenerateKey(rand.Reader, 1024))(t))
	keyFile := settings.Encode(object{"client_email": "a@example.com", "private_key": string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: private}))})
	const bearer = `{"access_token": "granted", "token_type": "Bearer"}`
	inputs := map[string]object{
		"cloudflare":    {"token": "admin", "policies": []object{{"effect": "allow"}}},
		"confluent":     {"api_key": "id", "api_secret": "admin", "owner": "sa-1"},
		"datadog":       {"api_key": "any", "application_key": "admin"},
		"elasticsearch": {"username": "u", "password": "admin", "role_descriptors": object{"r": object{}}},
		"entra":         {"tenant": "t", "client_id": "app", "admin_client_id": "id", "admin_client_secret": "admin"},
		"gcp":           {"token": keyFile, "project": "p", "service_account": "a@example.com"},
		"gitlab":        {"token": "admin", "project": "shop/web", "scopes": []string{"read_api"}, "access_level": 20},
		"grafana":       {"token": "admin", "service_account": 7},
		"okta":          {"token": "admin", "app": "0oa", "client_id": "c"},
		"openai":        {"token": "admin", "project": "p"},
		"twilio":        {"token": "admin", "account": "AC1"},
	}
	for _, c := range []struct {
		vendor, step string
		// want is what the step returns, or a part of its error.
		want  string
		pairs []string
	}{
		{"cloudflare", "create", "fails_if", []string{"POST", `{"success": false}`}},
		{"cloudflare", "create", "fails_if", []string{"POST", `{"success": true, "result": {"id": "a", "value": "v"}}`, "/verify", `{"result": {"status": "disabled"}}`}},
		{"cloudflare", "create", "made a", []string{"POST", `{"success": true, "result": {"id": "a", "value": "v"}}`, "Bearer v", `{"result": {"status": "active"}}`}},
		{"confluent", "create", "made a", []string{`"owner":{"id":"sa-1"}`, `{"id": "a", "spec": {"secret": "v"}}`, "Basic YTp2", `{}`}},
		{"datadog", "create", "fails_if", []string{"POST", `{"data": {"id": "a", "attributes": {"key": "v"}}}`, "/validate", `{"valid": false}`}},
		{"datadog", "list", "listed a@2030;", []string{
			"page[number]=0", `{"data": [{"id": "a", "attributes": {"name": "n", "date_last_used": "2030-01-01T00:00:00.000000+00:00"}}]}`,
			"page%5Bnumber%5D=1", `{"data": []}`,
		}},
		{"elasticsearch", "revoke", "revoked", []string{"active_only=true", `{"api_keys": []}`, `{"ids":["a"],"owner":true}`, `{"error_count": 0}`}},
		{"elasticsearch", "revoke", "fails_if", []string{"GET", `{"api_keys": []}`, "DELETE", `{"error_count": 1}`}},
		{"entra", "create", "made a", []string{
			"/t/oauth2/v2.0/token client_id=id&client_secret=admin", bearer,
			"/applications(appId='app')/addPassword", `{"keyId": "a", "secretText": "v"}`, "client_id=app&client_secret=v&", bearer,
		}},
		{"entra", "list", "listed a@1;", []string{"/token", bearer, "')?$select=passwordCredentials", `{"passwordCredentials": [{"keyId": "a", "displayName": null}]}`}},
		{"gcp", "create", "made projects/p/keys/a", []string{
			"/token", bearer, "/a%40example.com/keys", fmt.Sprintf(`{"name": "projects/p/keys/a", "privateKeyData": %q}`, base64.StdEncoding.EncodeToString(keyFile)), "/token", bearer,
		}},
		{"gcp", "list", "listed ;", []string{"/token", bearer, "GET", `{}`}},
		{"gcp", "list", "listed a@1;", []string{"/token", bearer, "GET", `{"keys": [{"name": "a"}, {"name": "b", "disabled": true}]}`}},
		{"gitlab", "create", "made 1", []string{`/shop%2Fweb/access_tokens {"access_level":20,"expires_at":"2030-06-30"`, `{"id": 1, "token": "v"}`, "/self", `{}`}},
		{"gitlab", "list", "listed 1@1;", []string{"&page=1", `[{"id": 1, "name": "n", "last_used_at": null}]`, "?page=2", `[]`}},
		{"grafana", "create", "made 1", []string{`/7/tokens {"name":"keyturn-shop-key-e3b0c44298fc1c14"}`, `{"id": 1, "key": "v"}`, "Bearer v", `{}`}},
		{"grafana", "list", "listed 1@1;", []string{"GET", `[{"id": 1, "name": "n"}, {"id": 2, "hasExpired": true}, {"id": 3, "isRevoked": true}]`}},
		{"okta", "list", "listed a@1;", []string{"GET", `[{"id": "a", "status": "ACTIVE"}, {"id": "b", "status": "INACTIVE"}]`}},
		{"okta", "revoke", "revoked", []string{"/a/lifecycle/deactivate", `{}`, "DELETE", `{}`}},
		{"openai", "list", "listed a@2030;", []string{
			"GET", `{"data": [{"owner": {"type": "user"}}], "last_id": "k1"}`,
			"after=k1", `{"data": [{"last_used_at": 1900000000, "owner": {"type": "service_account", "service_account": {"id": "a", "name": "n"}}}], "last_id": "k2"}`,
			"after=k2", `{"data": [], "last_id": null}`,
		}},
		{"openai", "revoke", "fails_if", []string{"GET", `{"data": []}`, "DELETE", `{"deleted": false}`}},
		{"twilio", "create", "made a", []string{"Keys.json FriendlyName=keyturn-", `{"sid": "a", "secret": "v"}`, "Basic YTp2", `{}`}},
	} {
		t.Run(c.vendor+"/"+c.step, func(t *testing.T) {
			vendor, given := &transcript{t, c.pairs}, settings.Object{"vendor": settings.Encode(c.vendor), "inputs": settings.Encode(inputs[c.vendor])}
			if c.vendor == "elasticsearch" || c.vendor == "grafana" || c.vendor == "okta" {
				given["address"] = settings.Encode("https://example.com")
			}
			now := func() time.Time { return time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC) }
			got, err := takeStep(t, expect.Value(vendorkey.Kind(egress.Through(vendor), now).Open(given))(t).(strategy.Target), c.step)
			if err != nil {
				got = err.Error()
			}
			if !strings.Contains(got, c.want) || len(vendor.pairs) > 0 {
				t.Errorf("got %q, want %q; not sent: %q", got, c.want, vendor.pairs)
			}
		})
	}
}

// takeStep lists keys with the year of their last use, revokes the key a, or creates and verifies one.
func takeStep(t *testing.T, target strategy.Target, step string) (string, error) {
	r := strategy.Request{Path: path, Supplied: true} // so that verify is not tried again
	switch step {
	case "list":
		keys, err := target.(strategy.KeyLister).Keys(t.Context(), r)
		var listed []string
		for _, key := range keys {
			listed = append(listed, fmt.Sprintf("%s@%d", key.Handle, key.LastUsed.Year()))
		}
		return "listed " + strings.Join(listed, " ") + ";", err
	case "revoke":
		return "revoked", target.Revoke(t.Context(), r, "a")
	}
	made, err := target.Apply(t.Context(), r, expect.Value(target.Stage(t.Context(), r))(t))
	if err != nil {
		return "", err
	}
	return "made " + made.Handle, target.Verify(t.Context(), r, made)
}
