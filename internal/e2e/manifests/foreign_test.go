package manifests

import (
	"strings"
	"testing"
)

func TestAnESCEnvironmentAppliesAndNeverBringsAnOldValueBack(t *testing.T) {
	d, f := newDesk(t), newFunction(t)
	file := sample(t, "esc.yaml", "https://adapter.example.com", f.url)
	d.apply(file).fails("add --prefix")
	d.apply(file, "--prefix", "shop/staging").ok("8 created").hides("example-first-key")
	d.OK("POST /v1/open", m{"path": "shop/staging"}).Has("values.region.current", "eu-central-1").Has("values.replicas.current", 3).
		Has("values.mailer.current.apiKey", "example-first-key").Has("values.build.response.success", true).Has("public", `["build"]`)

	policy := d.Policy(m{"interval": "30d"})
	d.OK("PUT /v1/secrets/shop/staging/mailer", m{"options": m{"rotation_policy_id": policy}})
	d.rotate("shop/staging/mailer")
	if _, body := f.last(); body.Raw != `{"request":{"service":"mailer"},"state":{"apiKey":"example-first-key"}}` {
		t.Errorf("the adapter got %s", body.Raw)
	}
	d.rotate("shop/staging/mailer")
	d.rotate("shop/staging/mailer")
	d.Rotate(m{"path": "shop/staging/region", "value": "rotated"}).Has("status", "success")
	d.writesNothing(func() { d.apply(file, "--prefix", "shop/staging").ok("No changes", "stays because the secret rotates") })
	d.OK("GET /v1/status/shop/staging/mailer", nil).Has("version", 4).Has("rotation_policy_id", policy)

	d.apply(strings.Replace(file, "replicas: 3", "replicas: 007", 1), "--prefix", "shop/staging").ok("1 updated")
	if got := d.raw("shop/staging/replicas") + d.raw("shop/staging/region"); got != `"007""rotated"` {
		t.Errorf("got %s", got)
	}
}

func TestImportKeepsValuesAsWrittenAndOverwritesOnlyWhenAsked(t *testing.T) {
	d := newDesk(t)
	imported := func(content string, args ...string) output {
		d.write(".env", content)
		return d.run(append([]string{"import", ".env", "--prefix", "shop/local"}, args...)...)
	}
	file := sample(t, "shop.env")
	d.writesNothing(func() {
		imported(file, "--dry-run").ok("6 to create")
		imported(file + "broken line\n").fails(".env:8:1: ")
		imported(file, "--policy", "monthly").fails("there is no rotation policy monthly")
	})
	imported("\ufeff" + strings.ReplaceAll(file, "\n", "\r\n")).ok("6 created").hides("pa$$word")
	for name, want := range map[string]string{"BRANCH_CODE": `"007"`, "SEND_MAIL": `"no"`, "GREETING": `"Grüße,\nand welcome"`, "SMTP_PASSWORD": `"pa$$word #1"`} {
		if got := d.raw("shop/local/" + name); got != want {
			t.Errorf("%s is %s, want %s", name, got, want)
		}
	}
	d.writesNothing(func() {
		imported(file).ok("No changes").hides("note")
		imported(d.run("open", "shop/local", "--format", "dotenv").ok().stdout).ok("No changes: 6", "it is a template, which stays").hides("another value")
		imported("SEND_MAIL=yes").ok("--overwrite replaces it")
	})
	imported("SEND_MAIL=yes\nEMPTY=", "--overwrite").ok("1 created, 1 updated")
	d.OK("GET /v1/secrets/shop/local/SEND_MAIL", nil).Has("data", "yes")

	policy := d.Policy(m{"name": "monthly", "interval": "30d", "auto_generate": true})
	imported("BRANCH_CODE=007", "--policy", "monthly").ok("1 updated")
	d.OK("GET /v1/status/shop/local/BRANCH_CODE", nil).Has("rotation_policy_id", policy)
	d.rotate("shop/local/BRANCH_CODE")
	d.writesNothing(func() { imported("BRANCH_CODE=007", "--overwrite").ok("stays because the secret rotates") })
}
