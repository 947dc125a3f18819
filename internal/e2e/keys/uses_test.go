package keys

import (
	"strings"
	"testing"
	"time"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv/expect"
)

func TestAKeyThatIsUsedAfterTheSwitchIsHeld(t *testing.T) {
	s, aws := serveIAM(t)
	user := aws.User("app-", "")
	old := user.MakeKey()
	s.OK("PUT /v1/secrets/k", adoption(t, user, old))
	s.AwaitVersion("k", 1)
	policy := s.Policy(m{"interval": "30d", "grace_period": "1s", "wait_for_consumers": "40s"})
	s.OK("PUT /v1/secrets/k", m{"options": m{"rotation_policy_id": policy}})
	heldBy := func(name string) {
		t.Helper()
		s.Await("/v1/status/k", func(r e2e.Reply) bool { return r.Text("held_by.0") == name })
	}

	// Without the permission Keyturn cannot tell, and so it waits.
	aws.Fail("GetAccessKeyLastUsed", 1000, "AccessDenied")
	s.OK("POST /v1/check", m{"path": "k"}).Has("ok", true).Mentions("warning", "wait_for_consumers", "iam:GetAccessKeyLastUsed")
	s.Rotate(m{"path": "k"}).Has("status", "success")
	s.Await("/v1/status/k", func(r e2e.Reply) bool { return r.Get("held_by").Exists() }).Mentions("held_by.0", "could not tell", "iam:GetAccessKeyLastUsed")

	expect.OK(t, aws.LogIn(old))
	aws.Script(nil)
	name := "a caller of sts in " + aws.Config.Region + " with the key " + old.ID
	heldBy(name)
	s.Await("/v1/consumers?path=k", func(r e2e.Reply) bool { return r.Text("data.0.name") == name }).Has("data.0.seen_by", "target")

	aws.SetAhead(5 * time.Hour)
	awaitRevoked(s, "k")
	user.HasOnly(keyAt(s, "k"))
	if revoked := s.OK("GET /v1/audit?type=secret.revoked&path=k", nil).Has("data.0.path", "k"); strings.Contains(revoked.Raw, "still_held_by") {
		t.Errorf("revoked under a consumer: %s", revoked.Raw)
	}
}
