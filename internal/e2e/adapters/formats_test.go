package adapters

import (
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	"keyturn/internal/strategy/external"
	"keyturn/internal/strategy/webhook"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

const mask = "***ENCRYPTED***"

func TestTheVectorsThatTheTemplatesShare(t *testing.T) {
	vectors := gjson.ParseBytes(expect.Value(os.ReadFile(filepath.Join(testenv.Root(), "examples/adapters/vectors.json")))(t))
	signatures, hashes := vectors.Get("signatures").Array(), vectors.Get("body_hashes").Array()
	expect.Equal(t, "there are vectors", len(signatures) > 0 && len(hashes) > 0, true)
	for _, v := range signatures {
		got := webhook.Sign(v.Get("key").Str, time.Unix(v.Get("t").Int(), 0), []byte(v.Get("body").Str))
		expect.Equal(t, "signature", got, fmt.Sprintf("t=%d,v1=%s", v.Get("t").Int(), v.Get("v1").Str))
	}
	for _, v := range hashes {
		expect.Equal(t, "body hash", external.BodyHash([]byte(v.Get("body").Str)), v.Get("hash").Str)
	}
}

func (c call) signedWith(key string) bool {
	var at int64
	_, err := fmt.Sscanf(c.header.Get("X-Bella-Signature"), "t=%d,", &at)
	return err == nil && c.header.Get("X-Bella-Signature") == webhook.Sign(key, time.Unix(at, 0), []byte(c.body.Raw))
}

func (c call) claims(t *testing.T) gjson.Result {
	return gjson.ParseBytes(expect.Value(base64.RawURLEncoding.DecodeString(strings.Split(c.header.Get("Authorization"), ".")[1]))(t))
}

func TestASecretsOwnPolicyFromPutToDelete(t *testing.T) {
	t.Parallel()
	const at = " /api/v1/projects/shop/environments/prod/providers/keyturn/secrets/KEY"
	s, v := serve(t), newVendor(t)
	policy := m{"enabled": true, "intervalDays": 30, "endpoint": v.url, "apiKeyHeader": "X-Api-Key", "apiKey": "gateway-key", "revokePreviousAfterDays": 0}
	signing := s.OK("PUT"+at+"/rotation-policy", policy).Has("apiKey", mask).Text("signingSecret")
	s.AwaitVersion("shop/prod/KEY", 1)
	first := v.awaitCalls(t, 1)[0]
	expect.Equal(t, "names", first.body.Get("[action,projectSlug,environmentSlug,secretKey]").Raw, `["rotate","shop","prod","KEY"]`)
	expect.Equal(t, "signed", first.signedWith(signing), true)

	// What a GET gives can be sent back, and keeps both credentials.
	shown := s.OK("GET"+at+"/rotation-policy", nil).Has("signingSecret", mask).Has("strategy", "HttpWebhook").Has("intervalDays", 30)
	s.OK("PUT"+at+"/rotation-policy", shown.Raw).Has("signingSecret", mask)
	s.Do("PUT"+at+"/rotation-policy", strings.Replace(shown.Raw, "/fn", "/other", 1)).Fails(400, "not the mask")

	next := s.OK("POST"+at+"/rotation-policy/rotate-signing-secret", nil).Has("success", true).Text("newSigningSecret")
	s.Do("POST"+at+"/rotate", nil).Is(202)
	revoke := v.awaitCalls(t, 3)[2]
	expect.Equal(t, "revoked at once", revoke.body.Get("oldHandle").Str, "handle-1")
	expect.Equal(t, "signed with the new secret", next != signing && revoke.signedWith(next), true)
	expect.Equal(t, "API key", revoke.header.Get("X-Api-Key"), "gateway-key")

	s.OK("DELETE"+at+"/rotation-policy", nil)
	s.Do("GET"+at+"/rotation-policy", nil).Fails(404)
	expect.Equal(t, "value", s.Value("shop/prod/KEY"), key(2))
	s.CheckNoLeak(signing, next, "gateway-key")

	s.OK("PUT"+at+"/rotation-policy", m{"intervalDays": 7, "strategy": "GenerateRandom", "randomFormat": "hex32"})
	s.Rotate(m{"path": "shop/prod/KEY"})
	expect.Equal(t, "length of a hex32", len(s.Value("shop/prod/KEY")), 32)
	for field, bad := range map[string]m{
		"intervalDays": {"endpoint": v.url},
		"endpoint":     {"intervalDays": 1, "endpoint": "http://example.com"},
		"strategy":     {"intervalDays": 1, "strategy": "Other"},
		"apiKeyHeader": {"intervalDays": 1, "endpoint": v.url, "apiKeyHeader": "X\r\nY", "apiKey": "k"},
	} {
		s.Do("PUT"+at+"/rotation-policy", bad).Fails(400, field)
	}
	s.OK("GET"+at+"/rotation-policy", nil).Has("intervalDays", 7)
}

func TestARotatorGetsItsStateAndHasTwoSlots(t *testing.T) {
	t.Parallel()
	s, v := serve(t), newVendor(t)
	s.OK("PUT /v1/secrets/shop/prod/DB", `{"data":{"z":1.10,"a":9007199254740993},"strategy":{"type":"external","url":"`+v.url+`","request":{"db":"x"}}}`)
	s.Rotate(m{"path": "shop/prod/DB"}).Has("status", "success")
	first := v.awaitCalls(t, 1)[0]
	expect.Equal(t, "body", first.body.Raw, `{"request":{"db":"x"},"state":{"z":1.10,"a":9007199254740993}}`)
	expect.Equal(t, "claims", first.claims(t).Get("[iss,aud,org,env,root_env,sub,trigger_user]").Raw,
		fmt.Sprintf(`[%q,%q,"default","shop/prod","default/shop/prod","pulumi:environments:org:default:env:shop/prod","operator"]`, s.URL, v.url))
	s.OK("POST /v1/open", m{"path": "shop/prod"}).Has("values.DB.@keys", `["current"]`).Has("values.DB.current.newValue", key(1))

	s.Do("POST /v1/rotate", m{"path": "shop/prod/DB"}).Fails(409, "force")
	s.Rotate(m{"path": "shop/prod/DB", "force": true}).Has("status", "success")
	expect.Equal(t, "second state", v.awaitCalls(t, 2)[1].body.Get("state.newValue").Str, key(1))

	s.OK("PUT /v1/secrets/shop/prod/NEW", m{"strategy": m{"type": "external", "url": v.url}})
	expect.Equal(t, "first body", v.awaitCalls(t, 3)[2].body.Raw, `{"request":{},"state":null}`)
	s.As("").OK("GET /.well-known/openid-configuration", nil).Has("issuer", s.URL).Has("jwks_uri", s.URL+"/.well-known/jwks.json")
}
