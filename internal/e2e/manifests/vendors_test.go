package manifests

import (
	"strings"
	"testing"

	"keyturn/internal/e2e"
)

// The server stands as its own vendor.
func TestVendorsApplyAndSurviveAnExportWithTheirAdminsMasked(t *testing.T) {
	d := newDesk(t)
	d.env = []string{"ADMIN=" + e2e.OperatorToken, "ADDRESS=" + d.URL}
	d.write("mine.yaml", d.run("vendor", "show", "keyturn", "--yaml").ok().stdout)
	const file = `version: 1
secrets:
  app/A:
    strategy:
      type: vendor
      vendor: keyturn
      address: {$env: ADDRESS}
      inputs: {token: {secret: ops/ADMIN}, actions: [read], prefixes: [app]}
  app/B:
    strategy:
      type: vendor
      definition: {$file: mine.yaml}
      address: {$env: ADDRESS}
      inputs: {token: {$env: ADMIN}, actions: [audit], prefixes: [app]}
  ops/ADMIN: {initial: {value: {$env: ADMIN}}}
`
	d.writesNothing(func() {
		d.apply(strings.Replace(file, "actions: [read]", "action: [read]", 1)).fails("m.yaml:8:", "actions")
		d.apply(strings.Replace(file, "actions: [audit], ", "", 1)).fails("m.yaml:14:", "actions")
		d.apply(strings.Replace(file, "{secret: ops/ADMIN}", "{secret: ops/NONE}", 1)).fails("there is no secret ops/NONE")
	})
	d.apply(file).ok("3 created").hides(e2e.OperatorToken)
	for _, path := range []string{"app/A", "app/B"} {
		d.AwaitVersion(path, 1)
		d.As(d.Value(path)).OK("GET /v1/whoami", nil)
	}

	exported := d.run("export").ok("***ENCRYPTED***", "secret: ops/ADMIN", "${key_name}").hides(e2e.OperatorToken).stdout
	d.writesNothing(func() {
		d.apply(exported).ok("No changes: 3")
		d.apply(file).ok("No changes: 3").hides(e2e.OperatorToken)
		d.apply(strings.Replace(exported, "audit", "admin", 1)).fails("actions has changed")
	})
}
