package guides

import (
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"keyturn/internal/e2e"
	"keyturn/internal/e2e/outside"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

const (
	mailKey    = "shop/prod/MAIL_KEY"
	smsKey     = "shop/prod/SMS_KEY"
	sessionKey = "shop/prod/SESSION_KEY"
)

// withTwoUsers opens a guide for a reader who has handed over a PostgreSQL login.
func withTwoUsers(t *testing.T, name string) (*e2e.Server, *testenv.Database, *e2e.Page) {
	s, db := serve(t), likeRDS(t, testenv.Postgres(t))
	first := connectToRDS(s, db)
	first.Follow("Add the second user and an admin", "Hand over the password in use")
	return s, db, inSameShell(first, s.Page(name))
}

func TestWhatHasLeakedStopsWorking(t *testing.T) {
	needs(t, "psql", "openssl")
	s, db, page := withTwoUsers(t, "guides/leaked-key.md")

	vendor := outside.NewVendor(t, "key")
	s.OK("PUT /v1/secrets/"+mailKey, m{"strategy": vendor.Strategy()})
	s.AwaitVersion(mailKey, 1)
	page.Follow("Rotate with no grace")
	awaitEnded(s, mailKey, "revoked")
	expect.Equal(t, "the keys that work", fmt.Sprint(vendor.Live(mailKey)), fmt.Sprint([]string{s.Value(mailKey)}))
	s.OK("PUT /v1/secrets/"+smsKey, m{"strategy": vendor.Strategy(), "data": vendor.Issue(smsKey).Value})
	s.Rotate(m{"path": smsKey, "grace_period": "0s"}).Has("status", "success")
	awaitEnded(s, smsKey, "abandoned")
	page.Follow("Make sure that the old key has ended")

	intruder := expect.Value(pgconn.Connect(t.Context(), fmt.Sprintf("postgres://shop:%s@%s/shop?sslmode=disable", firstPassword, db.Address())))(t)
	defer intruder.Close(t.Context())
	blocks := page.Blocks("A database user", "console")
	page.Paste(blocks[0])
	awaitEnded(s, dbPath, "revoked")
	page.Paste(blocks[1])
	e2e.Eventually(t, "the intruder's session has ended", func() bool { return intruder.Ping(t.Context()) != nil })
	_, err := db.Query("shop", firstPassword, "")
	expect.Mentions(t, err, refused)
	expect.Value(queryAs(db, currentLogin(s), "TABLE orders"))(t)
	s.OK("POST /v1/check", m{"path": dbPath}).Has("ok", true)

	s.OK("PUT /v1/secrets/shop/prod/STRIPE_KEY", m{"data": "sk_leaked", "strategy": m{"type": "manual"}})
	page.Write("new-key.txt", "sk_new\n")
	page.Follow("A key that Keyturn cannot make")
	expect.Equal(t, "the key", s.Value("shop/prod/STRIPE_KEY"), "sk_new")
	s.Await("/v1/versions/shop/prod/STRIPE_KEY", func(r e2e.Reply) bool { return r.Text("data.1.state") == "retired" })

	token := func(maker *e2e.Client, name string) *e2e.Client {
		return s.As(maker.OK("POST /v1/tokens", m{"name": name, "actions": []string{"admin"}, "prefixes": []string{"shop"}}).Text("token"))
	}
	leaked := token(s.Client, "ci")
	leaked.Value(mailKey)
	spare := token(leaked, "spare")
	page.Follow("A Keyturn token")
	leaked.Do("GET /v1/whoami", nil).Is(401)
	spare.Do("GET /v1/whoami", nil).Is(401)
	page.CheckAllFollowed()
}

func TestEachKindOfStuckRotationHasAWayOut(t *testing.T) {
	needs(t, "psql", "openssl", "curl")
	s, db, page := withTwoUsers(t, "guides/stuck-rotation.md")
	once := m{"rotation_policy_id": s.Policy(m{"interval": "30d", "max_attempts": 1})}

	s.OK("PUT /v1/secrets/"+dbPath, m{"options": once})
	asMaster(t, db, "ALTER ROLE shop_b NOLOGIN")
	s.Rotate(m{"path": dbPath}).Has("status", "failed")
	page.Follow("Find the cause", "Mend and retry")
	expect.Equal(t, "the user", expect.Value(queryAs(db, currentLogin(s), "SELECT session_user"))(t), "shop_b")

	mail, store := outside.NewVendor(t, "mail"), outside.NewStore(t)
	s.OK("PUT /v1/stores/bao", store.Connection())
	s.OK("PUT /v1/secrets/"+mailKey, m{"strategy": mail.Strategy(), "stores": outside.URIs("mail"), "options": once})
	s.AwaitVersion(mailKey, 1)
	_, version := store.Document("mail")
	page.Run(fmt.Sprintf(`curl -sSf --cacert %s -H 'X-Vault-Token: store-token' %s/v1/kv/data/mail -d '{"options": {"cas": %d}, "data": {"value": "old"}}'`,
		testenv.TLS(t).CAFile, store.URL, version))
	page.Follow("A store is behind")
	expect.Equal(t, "the copy", store.Value("mail"), s.Value(mailKey))

	store.Set(outside.Write, "mail", outside.Down)
	s.Rotate(m{"path": mailKey}).Has("status", "failed")
	store.Set(outside.Write, "mail", outside.Up)
	page.Follow("Give up")
	s.OK("GET /v1/credentials/"+mailKey, nil).Has("data.0.state", "retiring").Has("data.0.handle", "mail-2").Mentions("data.0.revoke_at", "T")
	expect.Mentions(t, page.Run("keyturn status"), "nothing needs a person")
	expect.Equal(t, "the current key", s.Value(mailKey), mail.Live(mailKey)[0])

	sms := outside.NewVendor(t, "sms")
	s.OK("PUT /v1/secrets/"+smsKey, m{"strategy": sms.Strategy(), "options": once})
	s.AwaitVersion(smsKey, 1)
	sms.Set(outside.Revoke, smsKey, outside.Down)
	s.Rotate(m{"path": smsKey, "grace_period": "0s"}).Has("status", "success")
	s.Await("/v1/status/"+smsKey, func(r e2e.Reply) bool { return r.Text("status") == "error" })
	expect.Mentions(t, page.Run("keyturn status"), smsKey+": revocation failed")
	sms.Set(outside.Revoke, smsKey, outside.Up)
	page.Follow("A revocation fails")
	expect.Equal(t, "the keys that work", len(sms.Live(smsKey)), 1)

	waits := s.Policy(m{"interval": "30d", "grace_period": "1s", "wait_for_consumers": "1h", "auto_generate": true})
	s.OK("PUT /v1/secrets/"+sessionKey, m{"data": "first", "options": m{"rotation_policy_id": waits}})
	page.Replace("con_1f0c9a7be2d4503c8e61aa94d07b2c55", s.OK("POST /v1/consumers", m{"name": "web-3", "holds": m{sessionKey: 1}}).Text("id"))
	s.Rotate(m{"path": sessionKey}).Has("status", "success")
	s.Await("/v1/status/"+sessionKey, func(r e2e.Reply) bool { return r.Text("held_by.0") == "web-3" })
	expect.Mentions(t, page.Run("keyturn status"), sessionKey+": held for consumers")
	page.Follow("A program holds the old value")
	s.Await("/v1/versions/"+sessionKey, func(r e2e.Reply) bool { return r.Text("data.1.state") == "retired" })
	page.CheckAllFollowed()
}
