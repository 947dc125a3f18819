package manifests

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"keyturn/internal/testenv"
)

func TestApplyRotateThreeTimesApplyAgainMakesNoDifference(t *testing.T) {
	db, bao, f := testenv.Postgres(t), testenv.OpenBao(t), newFunction(t)
	db.Exec(t, `CREATE ROLE keyturn LOGIN CREATEROLE PASSWORD 'admin-password-1';
		CREATE ROLE shop_a LOGIN; CREATE ROLE shop_b LOGIN; GRANT shop_a, shop_b TO keyturn WITH ADMIN OPTION`)
	d := newDesk(t)
	d.env = []string{"BAO_TOKEN=" + bao.Token, "DB_ADMIN_PASSWORD=admin-password-1", "PAYMENTS_KEY=first-payments-key"}
	file := sample(t, "production.yaml", "https://vault.example.com", bao.Address, "https://hooks.example.com", f.url,
		"https://rotate.example.com", f.url, "https://token.actions.githubusercontent.com", f.url,
		"db.example.com", fmt.Sprintf("%s\n      port: %d", db.Host, db.Port))
	credentials := []string{bao.Token, "admin-password-1", "first-payments-key"}

	d.writesNothing(func() { d.apply(file, "--prefix", "shop/prod", "--dry-run").ok("9 to create").hides(credentials...) })
	d.apply(file, "--prefix", "shop/prod").ok("9 created", "token: {$env: BAO_TOKEN}").hides(credentials...)
	d.AwaitVersion("shop/prod/DB", 1)
	var login, key string
	for range 3 {
		login, key = d.rotate("shop/prod/DB"), d.rotate("shop/prod/PAYMENTS_KEY")
	}

	d.writesNothing(func() {
		d.apply(file, "--prefix", "shop/prod", "--dry-run").ok("No changes: 9 unchanged.")
		d.apply(file, "--prefix", "shop/prod").ok("No changes: 9 unchanged.").hides("signing secret")
		d.env = d.env[:1] // the first values are long gone
		d.apply(file, "--prefix", "shop/prod").ok("No changes")
		d.apply(d.run("export").ok().hides(credentials...).stdout).ok("No changes: 9 unchanged.")
		d.apply(d.run("export", "--json").ok().stdout).ok("No changes: 9 unchanged.")
	})
	inStore := bao.Do(t, "GET secret/data/shop/payments", nil).Get("data.data.key").Raw
	if d.raw("shop/prod/DB") != login || d.raw("shop/prod/PAYMENTS_KEY") != key || inStore != key {
		t.Fatal("a value has changed")
	}
	if _, err := db.Query(gjson.Get(login, "username").Str, gjson.Get(login, "password").Str, "SELECT 1"); err != nil {
		t.Fatal(err)
	}
	d.CheckNoLeak(credentials...)
}

func TestADryRunShowsWhatApplyThenDoes(t *testing.T) {
	d := newDesk(t)
	d.apply(sample(t, "quickstart.yaml")).ok("3 created")
	d.AwaitVersion("shop/dev/SESSION_KEY", 1)
	d.AwaitVersion("shop/dev/CSRF_KEY", 1)
	d.apply(sample(t, "quickstart.json")).ok("No changes")
	d.apply(sample(t, "quickstart.yaml", "30d", "720 hours\n    max_attempts: 8\n    warn_before: []")).ok("No changes")

	edited := sample(t, "quickstart.yaml", "interval: 30d", "cron: 0 3 1 1 *", "    grace_period: 24h\n", "", "hex32", "uuid", "    metadata: {owner: web}\n", "")
	const difference = `~ rotation policy monthly
    cron: (not set) -> "0 3 1 1 *"
    interval: 30d -> (not set)
    grace_period: 1d -> (not set)
~ secret shop/dev/CSRF_KEY
    strategy.format: hex32 -> uuid
    metadata: {owner: web} -> (not set)
`
	d.writesNothing(func() {
		d.apply(edited, "--dry-run").ok(difference + "Dry run: 0 to create, 2 to update, 1 unchanged.")
	})
	d.apply(edited).ok(difference + "0 created, 2 updated, 1 unchanged.")
	d.OK("GET /v1/rotation/policies", nil).Has("data.0.cron", "0 3 1 1 *").Has("data.0.grace_period", "48h").Has("data.0.secrets_count", 2)
	d.OK("GET /v1/status/shop/dev/CSRF_KEY", nil).Has("strategy.format", "uuid").Has("metadata", "").Has("version", 1)
	d.apply(edited).ok("No changes")
}

func TestAPauseMadeByHandOutlastsAnApply(t *testing.T) {
	d := newDesk(t)
	const file = "version: 1\nrotation_policies: {p: {interval: %s}}"
	d.apply(fmt.Sprintf(file, "30d")).ok()
	policy := "/v1/rotation/policies/" + d.OK("GET /v1/rotation/policies", nil).Text("data.0.id")
	d.OK("POST "+policy+"/disable", nil)
	d.apply(fmt.Sprintf(file, "60d")).ok("1 updated")
	d.OK("GET "+policy, nil).Has("is_active", false)
	d.run("export").ok("is_active: false")
	d.apply(fmt.Sprintf(file, "60d, is_active: true")).ok("is_active: false -> true")
	d.OK("GET "+policy, nil).Has("is_active", true)
}

func TestEveryMistakeIsReportedBeforeAnythingIsWritten(t *testing.T) {
	d := newDesk(t)
	d.OK("PUT /v1/secrets/gone", m{"data": "x"})
	d.OK("DELETE /v1/secrets/gone", nil)
	d.OK("PUT /v1/secrets/stored", m{"data": "x"})
	d.OK("PUT /v1/stores/files", m{"scheme": "yaml", "dir": d.folder, "allowed": []string{"app/"}})
	d.OK("PUT /v1/secrets/owner", m{"data": "x", "stores": []string{"yaml://app/env#A"}})
	d.writesNothing(func() {
		d.apply(`version: 1
rotation_policies:
  good: {interval: 30d}
  odd: {cron: 61 * * * *}
secret_policies:
  short: {fields: [{generator: hex, config: {length: -1}}]}
secrets:
  fine: {rotation_policy: good, initial: {value: x}}
  typo: {rotation_policy: god}
  gone: {}
  unset: {initial: {value: {$env: KEYTURN_TEST_UNSET}}}
  loop: {initial: {value: {$secret: loop}}}
  outside: {stores: ["yaml://other/env#A"]}
  taken: {stores: ["yaml://app/env#A"]}
  stored: {source: {url: "https://127.0.0.1/open"}}
  db: {strategy: {type: postgres, host: 127.0.0.1, database: d, users: [a, b]}}
  mask: {strategy: {type: webhook, url: "https://127.0.0.1/", signing_secret: "***ENCRYPTED***"}}
  big: {initial: {value: `+strings.Repeat("x", 70_000)+`}}
`).fails("nothing was changed", "\nm.yaml:4:15: rotation_policies.odd.cron: ", "m.yaml:6:54: secret_policies.short.fields[0].config.length: ",
			"m.yaml:9:27: secrets.typo.rotation_policy: there is no rotation policy god", `m.yaml:10:3: secrets.gone: the secret "gone" is deleted`,
			"m.yaml:11:28: secrets.unset.initial.value: {$env: KEYTURN_TEST_UNSET}: the variable is not set", "m.yaml:12:27: ", "leads back to itself",
			"m.yaml:13:22: secrets.outside.stores[0]: no yaml connection allows", "m.yaml:14:20: secrets.taken.stores[0]: this place already belongs to owner",
			"m.yaml:15:12: ", "m.yaml:16:8: ", "two users need one", "m.yaml:17:79: ", "m.yaml:18:26: ", "64 KiB")
	})
}

func TestApplyGoesOnFromWhereTheServerStoppedIt(t *testing.T) {
	d := newDesk(t)
	const file = "version: 1\nwebhooks:\n  a: {url: 'https://127.0.0.1/a'}\n  b: {url: 'https://127.0.0.1/b', secret: {$env: KEY}}\nsecrets: {K: {}}"
	d.env = []string{"KEY=not base64!"}
	d.apply(file).fails("+ webhook a", "shown only this once: whsec_", "Stopped after 1 created", "m.yaml:4:43: webhooks.b.secret: ").hides("base64!")
	d.Do("GET /v1/status/K", nil).Is(404)
	d.env = []string{"KEY=c2lnbmluZy1rZXktZm9yLXRoZS10ZXN0cy0x"}
	d.apply(file).ok("2 created, 0 updated, 1 unchanged").hides("shown only")
}

func TestTheSigningSecretThatApplyPrintsIsTheOneInUse(t *testing.T) {
	d, f := newDesk(t), newFunction(t)
	const file = "version: 1\nsecrets: {K: {initial: {value: x}, strategy: {type: webhook, url: '%s'}}}"
	signs := func(key string) {
		t.Helper()
		d.rotate("K")
		header, body := f.last()
		stamp, signature, _ := strings.Cut(strings.TrimPrefix(header.Get("X-Bella-Signature"), "t="), ",v1=")
		mac := hmac.New(sha256.New, []byte(key))
		if mac.Write([]byte(stamp + "." + body.Raw)); signature != fmt.Sprintf("%x", mac.Sum(nil)) {
			t.Fatalf("the call is not signed with %q", key)
		}
	}
	first := regexp.MustCompile(`whsec-\w+`).FindString(d.apply(fmt.Sprintf(file, f.url)).ok().stdout)
	d.apply(fmt.Sprintf(file, f.url)).ok("No changes")
	signs(first)
	moved := fmt.Sprintf(file, f.url+"/moved")
	d.apply(moved, "--dry-run").ok("a new url gets a new signing secret")
	signs(gjson.Get(d.apply(moved, "--json").ok().stdout, "steps.0.signing_secret").Str)
}

func TestCredentialsComeFromTheEnvironmentAFileOrAnotherSecret(t *testing.T) {
	d, f := newDesk(t), newFunction(t)
	d.OK("PUT /v1/secrets/shared/vendor", m{"data": m{"key": "from-a-secret"}})
	d.write("conf/token", "\ufefffrom-a-file\r\n")
	d.write("conf/key.pem", "line 1\r\nline 2\r\n")
	d.write("conf/m.yaml", `version: 1
secrets:
  ALL:
    initial:
      value: [{$env: KEY}, {$file: token}, {$file: key.pem}, {$secret: "shared/vendor#key"}, {$secret: ./LATER}]
  LATER: {initial: {value: 007}}
  K:
    strategy: {type: webhook, url: "`+f.url+`", api_key_header: X-Key, api_key: {$env: KEY}}
    initial: {value: x, last_rotated_at: 2026-01-31}
`)
	for _, key := range []string{"from-the-environment", "a-newer-one"} {
		d.env = []string{"KEY=" + key}
		d.run("apply", "-f", "conf/m.yaml", "--prefix", "app/").ok().hides(key, "from-a-")
		if key != "a-newer-one" {
			d.OK("GET /v1/status/app/K", nil).Has("last_rotated_at", "2026-01-31T00:00:00Z")
		}
		d.rotate("app/K")
		if header, _ := f.last(); header.Get("X-Key") != key {
			t.Errorf("the function got the key %q, want %q", header.Get("X-Key"), key)
		}
	}
	if got := d.raw("app/ALL"); got != `["from-the-environment","from-a-file","line 1\nline 2\n","from-a-secret","007"]` {
		t.Errorf("got %s", got)
	}
}

func TestATokenForOnePrefixAppliesItsOwnSecrets(t *testing.T) {
	d := newDesk(t)
	id := d.Policy(m{"name": "monthly", "interval": "30d"})
	token := d.OK("POST /v1/tokens", m{"name": "ci", "actions": []string{"write"}, "prefixes": []string{"team"}}).Text("token")
	d.env = []string{"KEYTURN_TOKEN=" + token}
	const file = "version: 1\nsecrets: {team/A: {initial: {value: x}, rotation_policy: %s}, %s}"
	d.writesNothing(func() { d.apply(fmt.Sprintf(file, "monthly", "other/B: {}")).fails("give its id", "secrets.other/B: ") })
	d.apply(fmt.Sprintf(file, id, "")).ok("1 created")
	d.apply(d.run("export", "team").ok(id).stdout).ok("No changes")
	d.env = nil
	d.apply(fmt.Sprintf(file, id, "")).ok("No changes")
	d.run("export", "team").ok("rotation_policy: monthly").hides("interval")
}

func TestAnExportSetsUpAnotherServer(t *testing.T) {
	d, other := newDesk(t), secondDesk(t)
	hook := d.OK("POST /v1/webhooks", m{"name": "no", "url": "https://127.0.0.1/a", "filters": m{}, "format": "slack"}).Text("id")
	recipe := d.OK("POST /v1/secret-policies", m{"name": "007", "fields": []m{
		{"name": "user", "generator": "static", "config": m{"value": "hidden-user"}}, {"name": "id", "generator": "uuid"},
	}}).Text("id")
	policy := d.Policy(m{"name": "a: b # c", "interval": "36h", "description": "two\nlines", "webhook_ids": []string{hook}, "secret_policy_id": recipe})
	const metadata = `{"$ref":"no","n":[1e3,1.10,null,12345678901234567890],"<<":{"on":"2026-01-31"}}`
	d.OK("PUT /v1/secrets/1e3", `{"data":"hidden-value","strategy":{"type":"generate","format":""},"metadata":`+metadata+`,"options":{"rotation_policy_id":"`+policy+`"}}`)

	exported := d.run("export").ok().hides("hidden-").stdout
	other.apply(exported).fails("config.value: the mask keeps a stored credential")
	other.apply(strings.Replace(exported, `"***ENCRYPTED***"`, "app", 1)).ok("4 created")
	if again := other.run("export").ok().stdout; again != exported {
		t.Errorf("the first server gave:\n%s\nand the second:\n%s", exported, again)
	}
	if got := other.OK("GET /v1/status/1e3", nil).Get("metadata").Raw; got != metadata {
		t.Errorf("the metadata became %s", got)
	}
}
