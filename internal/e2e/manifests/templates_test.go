package manifests

import (
	"fmt"
	"strings"
	"testing"

	"keyturn/internal/testenv"
)

func TestTemplatesApplyInAWorkingOrderAndSurviveAnExport(t *testing.T) {
	d := newDesk(t)
	const file = `version: 1
rotation_policies:
  monthly: {interval: 30d, wait_for_consumers: 2h}
secrets:
  app/A: {template: "${B}?sslmode=require"}
  app/B: {template: "pg://inline-password@${/shared/DB#address}"}
  shared/DB:
    derived: {address: "${#host}:${#port}"}
    initial: {value: {host: h, port: 1}}
`
	d.writesNothing(func() {
		d.apply(strings.Replace(file, "${B}", "${C}", 1)).fails("m.yaml:5:21: secrets.app/A.template: there is no secret app/C")
		d.apply(strings.Replace(file, "${/shared/DB#address}", "${A}", 1)).fails("leads back to itself")
		d.apply(strings.Replace(file, "app/A: {", "app/A: {rotation_policy: monthly, ", 1)).fails("does not go with a template")
	})
	d.apply(file).ok("4 created").hides("note", "inline-password")
	d.OK("GET /v1/secrets/app/A", nil).Has("data", "pg://inline-password@h:1?sslmode=require")

	masked := d.run("export").ok("wait_for_consumers: 2h", "${#host}:${#port}").hides("inline-password").stdout
	whole := d.run("export", "--templates").ok("inline-password").stdout
	d.writesNothing(func() {
		for _, same := range []string{file, masked, whole} {
			d.apply(same).ok("No changes: 4").hides("sent again")
		}
		d.apply("version: 1\nsecrets: {shared/DB: {template: x}}").fails("has a stored value")
	})
	other := secondDesk(t)
	other.apply(masked).fails("keyturn export --templates")
	other.apply(whole).ok("4 created")
	other.apply(file).ok("1 updated")
	other.OK("GET /v1/secrets/app/A", nil).Has("data", "pg://inline-password@h:1?sslmode=require")

	// B comes to use A, which would be a cycle if B were saved first.
	d.apply("version: 1\nsecrets:\n  app/B: {template: '${A}!'}\n  app/A: {initial: {value: stored}}\n  shared/DB: {}").ok("3 updated")
	d.OK("GET /v1/secrets/app/B", nil).Has("data", "stored!")
	if got := d.raw("shared/DB"); got != `{"host":"h","port":1}` {
		t.Errorf("without derived, the value is %s", got)
	}
}

func TestASlipIsRefusedOnlyWhereItWouldBeStored(t *testing.T) {
	d := newDesk(t)
	const file = "version: 1\nsecrets:\n  %s:\n    initial:\n      value: %s"
	d.writesNothing(func() {
		d.apply(fmt.Sprintf(file, "K", "${API_KEY}")).fails("m.yaml:5:14: ", "{$env: NAME}")
		d.apply(fmt.Sprintf(file, "K", "“abc”")).fails("curly quotes")
	})
	d.apply(fmt.Sprintf(file, "K", "'${API_KEY}'")).ok("1 created", "its $ is not expanded").hides("API_KEY")
	d.apply(fmt.Sprintf(file, "K", "${API_KEY}")).ok("No changes").hides("note")
	d.apply(fmt.Sprintf(file, "L", "pa${x}ss")).ok("1 created")
	d.OK("GET /v1/secrets/L", nil).Has("data", "pa${x}ss")
}

func TestAnImportedVariableFollowsItsSecret(t *testing.T) {
	d := newDesk(t)
	imported := func(content string, args ...string) output {
		d.write(".env", content)
		return d.run(append([]string{"import", ".env", "--prefix", "shop"}, args...)...)
	}
	d.Policy(m{"name": "monthly", "interval": "30d"})
	d.writesNothing(func() { imported("URL=pg://${HOST}").fails("there is no secret shop/HOST") })
	imported("URL=pg://${HOST}\nHOST=one\nOLD=$HOST", "--policy", "monthly").ok("3 created", "a shell would expand it")
	d.OK("PUT /v1/secrets/shop/HOST", m{"data": "two"})
	d.OK("GET /v1/secrets/shop/URL", nil).Has("data", "pg://two")
	d.writesNothing(func() {
		imported("URL=pg://${HOST}").ok("No changes").hides("note")
		imported("URL=my://${HOST}\nOLD=${HOST}").ok("another template, which stays", "a stored value, which stays")
	})
	imported("LOGIN=pg://app:${HOST}@db", "--dry-run").ok("${NAME|url}")
	imported("URL=my://${HOST}", "--overwrite").ok("1 updated")
	d.OK("GET /v1/secrets/shop/URL", nil).Has("data", "my://two")
	imported("URL=plain", "--overwrite").ok("1 updated")
	d.OK("GET /v1/secrets/shop/URL", nil).Has("data", "plain")
}

func TestESCImportsAndVariablesReachAProgram(t *testing.T) {
	d := newDesk(t)
	const base = "values:\n  db: {host: h, password: {fn::secret: pw}}\n  environmentVariables: {REGION: eu, TIER: base}"
	const middle = "imports: [shop/base]\nvalues: {environmentVariables: {TIER: middle}}"
	const top = "imports: [shop/middle]\nvalues:\n  environmentVariables:\n    URL: ${db.password}@${db.host}\n    WAS: ${environments.shop.base.environmentVariables.TIER}"
	d.apply(middle, "--prefix", "shop/middle").fails("there are no secrets under shop/base")
	d.apply(base, "--prefix", "shop/base").ok()
	d.apply(middle, "--prefix", "shop/middle").ok()
	d.apply(top, "--prefix", "shop/top").ok("5 created").hides("note")
	d.OK("PUT /v1/secrets/shop/base/REGION", m{"data": "us"})
	d.run("run", "shop/top", "--", "sh", "-c", `echo "$REGION $TIER $WAS $URL"`).ok("us middle base pw@h")
	d.writesNothing(func() {
		d.apply(top, "--prefix", "shop/top").ok("No changes: 5")
		d.apply("imports: [shop/base]\nvalues: {db: {host: other}}", "--prefix", "shop/x").fails("would merge its mapping db")
		d.apply("imports: [{shop/base: {merge: false}}]\nvalues: {a: '${db.host}'}", "--prefix", "shop/x").fails("${db.host} is not in this file")
	})
}

func TestAnESCPostgresRotatorKeepsItsLoginAndRotates(t *testing.T) {
	t.Parallel()
	db := testenv.Postgres(t)
	db.Exec(t, "CREATE ROLE boss LOGIN CREATEROLE PASSWORD 'boss-pw'; CREATE ROLE a LOGIN PASSWORD 'a-pw'; CREATE ROLE b LOGIN PASSWORD 'b-pw'")
	d := secondDesk(t)
	file := fmt.Sprintf(`values:
  environmentVariables: {LOGIN: "${db.current.username} ${db.current.password}"}
  db:
    fn::rotate::postgres:
      inputs:
        database: {host: %s, port: %d, database: postgres, managingUser: "${environments.shop.admin.boss}"}
        rotateUsers: {username1: a, username2: b}
`, db.Host, db.Port)
	const state = "      state: {current: {username: a, password: {fn::secret: a-pw}}}"
	d.apply("values: {boss: {username: boss, password: {fn::secret: boss-pw}}}", "--prefix", "shop/admin").ok()
	d.writesNothing(func() { d.apply(file, "--prefix", "shop/prod").fails("has no state.current") })
	d.apply(file+state, "--prefix", "shop/prod").ok("2 created").hides("a-pw")
	d.OK("GET /v1/secrets/shop/prod/LOGIN", nil).Has("data", "a a-pw")

	d.rotate("shop/prod/db")
	user, password, _ := strings.Cut(d.OK("GET /v1/secrets/shop/prod/LOGIN", nil).Text("data"), " ")
	if who, err := db.Query(user, password, "SELECT current_user"); who != "b" {
		t.Errorf("the new login is %q: %v", who, err)
	}
	d.run("set", "shop/prod/db", "--with", "tls=require").ok()
	d.writesNothing(func() { d.apply(file+state, "--prefix", "shop/prod").ok("No changes") })
}
