package vendorkey_test

import (
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"keyturn/internal/catalog"
	"keyturn/internal/ops/secrets"
	"keyturn/internal/rotation/rotationtest"
	"keyturn/internal/secret"
	"keyturn/internal/testenv/expect"
)

func TestACrashOrALostReplyAtAnyPointLeavesOneKeyAndSparesAStrangers(t *testing.T) {
	for _, fault := range []rotationtest.Fault{rotationtest.Crash, rotationtest.Blip} {
		rotationtest.BreakEverywhere(t, fault, func(t *testing.T) rotationtest.Scenario {
			w := newExample(t).start(example)
			strangers := w.add("acme", "keyturn-by-hand")
			w.Pass(24*time.Hour - time.Minute)
			return rotationtest.Scenario{
				Rig: w.Rig, For: 3 * grace,
				Broken: func() { expect.Equal(t, "the current key works", w.works(w.Current(path).RevealText()), true) },
				Healed: func() {
					expect.Equal(t, "version", w.Status(path).Secret.Version, 2)
					w.wantOnly(strangers.secret)
					w.CheckNoLeak(adminToken, "sk-secret")
				},
			}
		})
	}
}

func TestAKeyThatWasNeverAnsweredIsRevokedHoweverItsRotationEnds(t *testing.T) {
	for name, end := range map[string]func(*exampleWorld, *catalog.Rotation){
		"cancelled": func(w *exampleWorld, r *catalog.Rotation) { expect.Value(w.Cancel(t.Context(), w.By, r))(w.t) },
		"moved":     func(w *exampleWorld, _ *catalog.Rotation) { w.MustPut(w.put(example, object{"account": "other"})) },
		"deleted":   func(w *exampleWorld, _ *catalog.Rotation) { expect.OK(w.t, w.Delete(t.Context(), w.By, path, true)) },
	} {
		for _, first := range []bool{true, false} {
			t.Run(name, func(t *testing.T) {
				w := newExample(t)
				if !first {
					w.start(example)
				}
				mend := w.on(http.MethodPost, loseReply)
				w.MustPut(w.put(example, nil))
				r := w.rotate()
				lost := w.keys[len(w.keys)-1]
				mend()
				end(w, r)
				w.Pass(time.Minute)
				expect.Equal(t, "the lost key works", w.works(lost.secret), false)
				expect.Equal(t, "the key in use works", w.works("sk-secret-b"), !first)
			})
		}
	}
}

func TestACreateThatLandsAfterItsRetryIsRevokedWithItsTwin(t *testing.T) {
	w := newExample(t).start(example)
	w.add("acme", w.keys[0].Name)
	w.rotate()
	w.Pass(grace)
	w.wantOnly()
}

func TestWithoutAListALostKeyIsRecordedAsAbandoned(t *testing.T) {
	w := newExample(t).start(without("list"))
	expect.Equal(t, "it warns", strings.Contains(strings.Join(w.Status(path).View().Warnings, ""), "cannot list keys by name"), true)
	mend := w.on(http.MethodPost, loseReply)
	w.rotate()
	mend()
	w.Pass(2 * grace)
	expect.Equal(t, "credentials", w.states(), "revoked abandoned live")
	w.wantOnly("sk-secret-c")
}

func TestANewKeyIsCurrentOnlyOnceTheVendorAcceptsIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, acceptsAt := newExample(t).start(example), time.Now().Add(5*time.Second)
		w.intercept = func(r *http.Request, serve func() *http.Response) (*http.Response, error) {
			if r.URL.Path == "/me" && time.Now().Before(acceptsAt) {
				return reply(http.StatusUnauthorized, nil), nil
			}
			return serve(), nil
		}
		expect.Equal(t, "attempts", w.rotate().Attempts, 1)
		expect.Equal(t, "version", w.Status(path).Secret.Version, 2)

		acceptsAt = time.Now().Add(time.Hour)
		r := w.rotate()
		w.Pass(time.Minute)
		w.wantError("verify", "401")
		expect.Equal(t, "keys made", w.made, 3)
		expect.Value(w.Cancel(t.Context(), w.By, r))(t)
		w.Pass(grace)
		w.wantOnly()
	})
}

func TestVerifyNeverCarriesTheAdminCredential(t *testing.T) {
	w := newExample(t).start(strings.Replace(example, `headers: {Authorization: "Bearer ${token}"}`,
		`headers: {Authorization: "Bearer ${token}", X-Admin: "${token|base64}", X-Account: "${account}"}`, 1))
	verify := w.sent[len(w.sent)-1]
	if !strings.Contains(verify, "/me") || !strings.Contains(verify, "X-Account") || strings.Contains(verify, "X-Admin") {
		t.Fatal(verify)
	}
}

func TestA404EndsAKeyOnlyIfTheListAgrees(t *testing.T) {
	w := newExample(t).start(example)
	w.rotate()
	mend := w.on(http.MethodDelete, answer(http.StatusNotFound, nil))
	w.Pass(grace)
	w.wantError("revoke", "404", "still shows the key")
	w.keys = w.keys[1:]
	w.intercept = func(*http.Request, func() *http.Response) (*http.Response, error) {
		return reply(http.StatusNotFound, nil), nil
	}
	w.Pass(time.Minute)
	w.wantError("revoke", "list: the vendor answered 404")
	mend()
	w.Pass(5 * time.Minute)
	expect.Equal(t, "credentials", w.states(), "revoked live")
}

func TestThrottlingIsWaitedOutAndUsesNoAttempt(t *testing.T) {
	w := newExample(t).start(example)
	mend := w.on(http.MethodPost, func(func() *http.Response) (*http.Response, error) {
		resp := reply(http.StatusTooManyRequests, nil)
		resp.Header.Set("Retry-After", "600")
		return resp, nil
	})
	r := w.rotate()
	mend()
	w.Pass(599 * time.Second)
	expect.Equal(t, "keys made", w.made, 1)
	w.Pass(time.Second)
	expect.Equal(t, "attempts", w.Rotation(r.ID).Attempts, 1)
}

func TestABadReplyNamesItsCallAndSelectorAndLeavesNoKey(t *testing.T) {
	for _, definition := range []string{example, without("list")} {
		w := newExample(t).start(definition)
		w.MustPut(w.put(strings.Replace(definition, "$.secret", "$.data.token", 1), nil))
		w.rotate()
		w.Pass(grace)
		w.wantError("create: value: $.data.token finds nothing")
		w.wantOnly()
		w.CheckNoLeak("sk-secret")
	}
}

func TestARefusedAdminIsExplainedAndNotQuoted(t *testing.T) {
	w := newExample(t).start(example)
	w.MustPut(w.put(example, object{"token": "mistyped-token"}))
	w.rotate()
	w.wantError("create: the vendor answered 401 Unauthorized: bad key [redacted]")
	w.CheckNoLeak("mistyped-token")
}

func TestAListIsNotFollowedToAnotherOrigin(t *testing.T) {
	for _, next := range []string{"https://other.example.com/keys", "//other.example.com/", "http://api.example.com/keys", "https://api.example.com:8443/"} {
		w := newExample(t).start(example)
		w.on(http.MethodGet, answer(http.StatusOK, object{"keys": []any{}, "next_url": next}))
		found := expect.Value(w.Check(t.Context(), w.By, secrets.Check{Path: path, Rights: secrets.AllRights()}))(t)
		expect.Equal(t, found.Problem, strings.Contains(found.Problem, "list: next: $.next_url gives a URL that is not at https://api.example.com"), true)
		for _, request := range w.sent {
			expect.Equal(t, request, strings.Contains(request, " https://api.example.com/"), true)
		}
	}
}

func TestAnInputStaysInItsPlace(t *testing.T) {
	w := newExample(t)
	w.MustPut(w.put(example, object{"account": "a b?c", "scopes": []string{`x", "admin`, "${token}"}}))
	w.Pass(0)
	if create := w.sent[0]; !strings.Contains(create, "/accounts/a%20b%3Fc/keys") || !strings.Contains(create, `"scopes":["x\", \"admin","${token}"]`) {
		t.Fatal(create)
	}
	w.MustPut(w.put(example, object{"account": ".."}))
	w.rotate()
	w.wantError("create: path")
}

func TestAChangeOfAnyInputNeedsTheAdminCredentialAgain(t *testing.T) {
	w := newExample(t).start(example)
	expect.Equal(t, "shown", strings.Contains(string(w.Status(path).View().Strategy), `"token":"`+secret.Mask), true)
	w.MustPut(w.put(example, object{"token": secret.Mask}))
	elsewhere := w.put(example, object{"token": secret.Mask})
	*elsewhere.Strategy = elsewhere.Strategy.With("address", "https://other.example.com")
	for changed, put := range map[string]secrets.Put{
		"inputs.scopes": w.put(example, object{"token": secret.Mask, "scopes": []string{"admin"}}),
		"definition":    w.put(without("verify"), object{"token": secret.Mask}),
		"address":       elsewhere,
	} {
		_, err := w.Put(t.Context(), w.By, put)
		wantMention(t, err, "inputs.token: "+changed+" has changed")
	}
}

func TestAKeyIsRevokedInTheAccountThatMadeIt(t *testing.T) {
	w := newExample(t).start(example)
	w.MustPut(w.put(example, object{"account": "other"}))
	w.rotate()
	w.Pass(grace)
	w.wantOnly()
}

func TestAnAdminFromAnotherSecretIsReadAfresh(t *testing.T) {
	w := newExample(t)
	w.MustPut(secrets.Put{Path: "ops/ADMIN", Data: secret.StringValue("out-of-date")})
	w.MustPut(w.put(example, object{"token": object{"secret": "ops/ADMIN"}}))
	w.Pass(0)
	w.wantError("401")
	w.MustPut(secrets.Put{Path: "ops/ADMIN", Data: secret.StringValue(adminToken)})
	w.Pass(time.Minute)
	w.wantOnly()
}

func TestAKeyInUseIsTakenOverAndCanMakeItsOwnSuccessor(t *testing.T) {
	w := newExample(t)
	strangers, inUse := w.add("acme", "billing"), w.add("acme", "shop")
	put := w.put(example, object{"token": object{"self": true}})
	put.Data, put.Handle = secret.StringValue(inUse.secret), "404"
	_, err := w.Put(t.Context(), w.By, put)
	wantMention(t, err, "has no key with that handle")
	put.Handle = inUse.ID.String()
	w.MustPut(put)
	w.rotate()
	w.wantOnly(strangers.secret, inUse.secret)
	w.Pass(grace)
	w.wantOnly(strangers.secret)

	put = w.put(example, object{"token": object{"self": true}})
	*put.Strategy = put.Strategy.With("address", "https://other.example.com")
	w.MustPut(put)
	w.rotate()
	w.wantError("is not sent to this one")
}

func TestARecentUseHoldsAKey(t *testing.T) {
	w := newExample(t)
	w.policy = w.Policy(24*time.Hour, rotationtest.Grace(grace), func(p *catalog.Policy) { p.WaitForConsumers = secret.Duration(4 * grace) })
	old := w.start(example).keys[0]
	w.rotate()
	w.Pass(grace - time.Minute)
	old.UsedAt = new(w.Now())
	w.Pass(10 * time.Minute)
	expect.Equal(t, "held by", strings.Join(w.Status(path).HeldBy(), ""), "a caller of api.example.com")
	w.Pass(10 * time.Minute)
	w.wantOnly()
}

func TestAnObjectValueKeepsItsOtherKeysAndItsCredential(t *testing.T) {
	definition := strings.NewReplacer("value: $.secret", "value: {id: $.id, key: $.secret}", "${value}", "${value#key}").Replace(example)
	w := newExample(t).start(definition)
	edited := expect.Value(w.Current(path).WithField("region", secret.StringValue("eu")))(t)
	w.MustPut(secrets.Put{Path: path, Data: edited})
	w.Pass(2 * grace)
	expect.Equal(t, "credentials", w.states(), "live")
	w.rotate()
	expect.Equal(t, "value", w.Current(path).RevealText(), `{"id":9007199254740994,"key":"sk-secret-c","region":"eu"}`)

	_, err := w.Put(t.Context(), w.By, w.put(example, nil))
	wantMention(t, err, "the key alone")
}

func TestAKeyThatWouldExpireInUseIsNotMade(t *testing.T) {
	w := newExample(t)
	w.MustPut(w.put(example+"lifetime: 12h\n", nil))
	w.Pass(0)
	w.wantError("would expire after 12h")
	expect.Equal(t, "keys made", w.made, 0)
}

func TestBadSettingsNameTheirField(t *testing.T) {
	w := newExample(t)
	for mistake, inputs := range map[string]object{
		"strategy.inputs.account: is required": {"account": []string{}},
		"strategy.inputs.acount: unknown":      {"acount": "x"},
		"strategy.inputs.token: the path":      {"token": object{"secret": "/ops"}},
		"strategy.inputs.account: only a":      {"account": object{"secret": "ops/ID"}},
	} {
		_, err := w.Put(t.Context(), w.By, w.put(example, inputs))
		wantMention(t, err, mistake)
	}
}
