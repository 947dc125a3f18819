package issuer_test

import (
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"keyturn/internal/catalog"
	"keyturn/internal/issuer"
	"keyturn/internal/seal"
	"keyturn/internal/table/memory"
	"keyturn/internal/testenv/expect"
)

func TestAKeyIsPublishedBeforeItSignsAndUntilItsTokensHaveExpired(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sealer := expect.Value(seal.CreateKeyFile(filepath.Join(t.TempDir(), "key")))(t)
		records := catalog.New(catalog.Config{Table: memory.New(), Sealer: sealer, Now: time.Now})
		// Two processes: one takes the operator's request, and the other signs.
		api, rotator := issuer.New(records, issuer.Sealed(sealer), "https://k"), issuer.New(records, issuer.Sealed(sealer), "https://k")
		want := func(signer string, published ...string) {
			t.Helper()
			token, _, err := jwt.NewParser().ParseUnverified(expect.Value(rotator.Issue(t.Context(), nil))(t), jwt.MapClaims{})
			if err != nil || token.Header["kid"] != signer {
				t.Fatalf("signed by %v (%v), want %s", token.Header["kid"], err, signer)
			}
			keys := expect.Value(api.Keys(t.Context()))(t)
			if !slices.EqualFunc(keys, published, func(k catalog.SigningKey, id string) bool { return k.ID == id }) {
				t.Fatalf("%d keys are published, want %v", len(keys), published)
			}
		}
		by := catalog.Actor{Tenant: catalog.DefaultTenant, ID: "operator"}
		keys := expect.Value(api.Rotate(t.Context(), by, "", time.Hour))(t)
		old, next := keys[0].ID, keys[1].ID

		time.Sleep(59 * time.Minute)
		want(old, old, next)
		time.Sleep(6 * time.Minute)
		want(next, old, next)
		time.Sleep(6 * time.Minute)
		want(next, next)

		afterLeak := expect.Value(api.Rotate(t.Context(), by, "", 0))(t)[0].ID
		time.Sleep(6 * time.Second)
		want(afterLeak, afterLeak)
	})
}
