package keys

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/tidwall/gjson"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
)

// answered returns the error of a request that did not get a 200.
func answered(reply e2e.Reply, err error) error {
	if err == nil && reply.Status != http.StatusOK {
		return fmt.Errorf("%d %s", reply.Status, reply.Body)
	}
	return err
}

// appRoles mounts AppRole, and returns a token with the rights that the definition names.
func appRoles(t *testing.T, bao *testenv.Bao, namespace, mount string) string {
	const policy = `
path "auth/%[1]s/role/+/role-id" { capabilities = ["read"] }
path "auth/%[1]s/role/+/secret-id" { capabilities = ["update", "list"] }
path "auth/%[1]s/role/+/secret-id-accessor/lookup" { capabilities = ["update"] }
path "auth/%[1]s/role/+/secret-id-accessor/destroy" { capabilities = ["update"] }`
	bao.Do(t, "POST "+namespace+"sys/auth/"+mount, m{"type": "approle"})
	bao.Do(t, "POST "+namespace+"auth/"+mount+"/role/shop", m{"token_ttl": "1m"})
	bao.Do(t, "PUT "+namespace+"sys/policies/acl/rotator", m{"policy": fmt.Sprintf(policy, mount)})
	return bao.Do(t, "POST "+namespace+"auth/token/create", m{"policies": []string{"rotator"}, "no_default_policy": true}).Get("auth.client_token").String()
}

func TestOpenBaoSecretIDsRotateUnderAClient(t *testing.T) {
	t.Parallel()
	const role = "auth/approle/role/shop"
	bao := testenv.OpenBao(t)
	token, anyone := appRoles(t, bao, "", "approle"), e2e.NewClient(t, bao.Address, "")
	byHand := func() handMade {
		made := bao.Do(t, "POST "+role+"/secret-id", m{}).Get("data")
		roleID := bao.Do(t, "GET "+role+"/role-id", nil).Get("data.role_id").String()
		return handMade{m{"role_id": roleID, "secret_id": made.Get("secret_id").String()}, made.Get("secret_id_accessor").String()}
	}
	k := takeOver(e2e.Serve(t), realVendor{
		name: "openbao", address: bao.Address, inputs: m{"token": token, "role": "shop"}, inUse: byHand(), strangers: byHand(), secretIn: "secret_id",
		logIn:   func(value gjson.Result) error { return answered(anyone.Try("POST /v1/auth/approle/login", value.Raw)) },
		refusal: "invalid role or secret ID",
		handles: func() []string { return texts(bao.Do(t, "GET "+role+"/secret-id?list=true", nil).Get("data.keys")) },
		remove: func(accessor string) {
			bao.Do(t, "POST "+role+"/secret-id-accessor/destroy", m{"secret_id_accessor": accessor})
		},
	})
	k.rotateInUse(t)
	k.rotateAKeyThatIsGone()

	bao.Do(t, "POST auth/approle/role/once", m{"secret_id_num_uses": 1})
	bao.Do(t, "POST auth/approle/role/brief", m{"secret_id_ttl": "1h"})
	k.wantRefused(m{"role": "once"}, "num_uses cannot be higher")
	k.wantRefused(m{"role": "brief"}, "ttl cannot be longer")
	k.wantRefused(m{"role": "brief", "lifetime": "1h"}, "would expire after 1h")
	wrongMount := k.strategy(bao.Address, m{"token": bao.Token, "mount": "mistyped"})
	k.OK("POST /v1/check", m{"path": vendorPath, "strategy": wrongMount}).Has("ok", false).Mentions("error", "404")
	k.finish(token)
}

func TestAFirstSecretIDIsMadeInANamespaceAndWithALifetime(t *testing.T) {
	t.Parallel()
	const role = "team/auth/apps/eu/role/shop"
	bao, s := testenv.OpenBao(t), e2e.Serve(t)
	bao.Do(t, "POST sys/namespaces/team", m{})
	inputs := m{"token": appRoles(t, bao, "team/", "apps/eu"), "role": "shop", "namespace": "team", "mount": "apps/eu", "lifetime": "31d"}
	bao.Do(t, "POST "+role, m{"secret_id_ttl": "31d"})
	strategy := m{"type": "vendor", "vendor": "openbao", "address": bao.Address, "inputs": inputs}
	s.OK("POST /v1/vendor-keys", m{"path": vendorPath, "strategy": strategy}).Has("data.#", 0)
	s.OK("PUT /v1/secrets/"+vendorPath, m{"strategy": strategy, "options": patientPolicy(s)})
	s.AwaitVersion(vendorPath, 1)
	found := bao.Do(t, "POST "+role+"/secret-id/lookup", m{"secret_id": s.OK("GET /v1/secrets/"+vendorPath, nil).Text("data.secret_id")})
	if found.Get("data.secret_id_ttl").Int() != 31*24*3600 {
		t.Fatal(found.Raw)
	}
}
