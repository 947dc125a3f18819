package keys

import (
	"testing"

	"github.com/tidwall/gjson"

	"keyturn/internal/e2e"
)

func makeToken(maker *e2e.Client, name, action string) handMade {
	made := maker.OK("POST /v1/tokens", m{"name": name, "actions": []string{action}, "prefixes": []string{"app"}})
	return handMade{made.Text("token"), made.Text("id")}
}

// keyturnVendor has a Keyturn stand as the vendor of tokens that may do one thing under app.
func keyturnVendor(s *e2e.Server, admin any, action string) realVendor {
	s.OK("PUT /v1/secrets/app/GREETING", m{"data": "hello"})
	return realVendor{
		name: "keyturn", address: s.URL, inputs: m{"token": admin, "actions": []string{action}, "prefixes": []string{"app"}},
		inUse: makeToken(s.Client, "shop", action), strangers: makeToken(s.Client, "billing", "read"), secretIn: "@this",
		logIn: func(value gjson.Result) error {
			return answered(s.As(value.String()).Try("GET /v1/secrets/app/GREETING", nil))
		},
		refusal: "401",
		handles: func() []string { return texts(s.OK("GET /v1/tokens", nil).Get("data.#.id")) },
		remove:  func(id string) { s.OK("DELETE /v1/tokens/"+id, nil) },
	}
}

func TestAnotherKeyturnsTokensRotateUnderAClient(t *testing.T) {
	t.Parallel()
	other := e2e.Serve(t)
	admin := makeToken(other.Client, "rotator", "admin")
	k := takeOver(e2e.Serve(t), keyturnVendor(other, admin.value, "read"))
	k.rotateInUse(t)
	other.As(k.Value(vendorPath)).Do("PUT /v1/secrets/app/GREETING", m{"data": "changed"}).Is(403)
	k.rotateAKeyThatIsGone()
	k.wantRefused(m{"prefixes": []string{"ops"}}, "403")
	k.finish(admin.value.(string))
}

// Each token is made by the one before, so a revocation that cascaded would end the current one.
func TestAKeyturnTokenMakesItsOwnSuccessorAndItsDescendantsLive(t *testing.T) {
	t.Parallel()
	s := e2e.Serve(t)
	v := keyturnVendor(s, m{"self": true}, "admin")
	v.strangers = makeToken(s.As(v.inUse.value.(string)), "made-by-the-first", "read")
	k := takeOver(s, v)
	k.rotateInUse(t)
	k.finish()
}
