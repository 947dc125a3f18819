package core

import (
	"crypto/rand"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

// managed is a server that may write under app/ in moto's Secrets Manager.
type managed struct {
	*e2e.Server
	aws *secretsmanager.Client
	// name is free in Secrets Manager, and uri names it.
	name, uri string
}

func serveManaged(t *testing.T) managed {
	t.Helper()
	t.Parallel()
	moto := testenv.Moto(t)
	s := e2e.Serve(t, moto.Env()...)
	s.OK("PUT /v1/stores/aws", m{"scheme": "aws+sm", "allowed": []string{"app/"}})
	name := "app/" + rand.Text()
	return managed{s, secretsmanager.NewFromConfig(moto.Config), name, "aws+sm://" + name}
}

func (s managed) create(text string) {
	s.T.Helper()
	_, err := s.aws.CreateSecret(s.T.Context(), &secretsmanager.CreateSecretInput{Name: &s.name, SecretString: &text})
	expect.OK(s.T, err)
}

func (s managed) holds(want string) {
	s.T.Helper()
	// AWS takes this stage by default. moto's default does not follow a moved label.
	got, err := s.aws.GetSecretValue(s.T.Context(), &secretsmanager.GetSecretValueInput{SecretId: &s.name, VersionStage: new("AWSCURRENT")})
	if expect.OK(s.T, err); *got.SecretString != want {
		s.T.Fatalf("Secrets Manager holds %s, want %s", *got.SecretString, want)
	}
}

func TestSecretsManagerFollowsTheCurrentValue(t *testing.T) {
	s := serveManaged(t)
	s.OK("PUT /v1/secrets/k", m{"strategy": m{"type": "generate"}, "stores": []string{s.uri}})
	s.AwaitVersion("k", 1)
	first := s.Value("k")
	s.holds(first)
	s.OK("PUT /v1/secrets/k", `{"data": {"b":1.10,"a":"canary"}}`)
	s.AwaitVersion("k", 2)
	s.holds(`{"b":1.10,"a":"canary"}`)
	s.OK("POST /v1/rollback", m{"path": "k"})
	s.AwaitVersion("k", 3)
	s.OK("DELETE /v1/secrets/k?permanent=true", nil)
	s.holds(first)
	s.CheckNoLeak(first, "canary")
}

func TestAnAdoptedFieldWaitsForItsTimeAndKeepsItsNeighbours(t *testing.T) {
	s := serveManaged(t)
	s.create(`{"port": 1.10, "password": "live"}`)
	policy := s.Policy(m{"interval": "30d", "auto_generate": true})
	s.OK("PUT /v1/secrets/k", m{"stores": []string{s.uri + "#password"}, "options": m{"rotation_policy_id": policy}}).
		Has("version", 1).Has("status", "up_to_date")
	s.OK("GET /v1/secrets/k", nil).Has("data", "live")
	s.Rotate(m{"path": "k"}).Has("new_version", 2)
	s.holds(`{"port": 1.10, "password": "` + s.Value("k") + `"}`)
}

func TestAStoreLocationIsAllowedAndHasOneOwner(t *testing.T) {
	s := serveManaged(t)
	s.create("live")
	s.OK("PUT /v1/secrets/owner", m{"stores": []string{s.uri}})
	s.Do("PUT /v1/secrets/k", m{"data": "other", "stores": []string{s.uri}}).Fails(409, "owner")
	s.Do("PUT /v1/secrets/k", m{"data": "other", "stores": []string{"aws+sm://apple/k"}}).Fails(400, "stores", "allow")
	s.Do("GET /v1/status/k", nil).Fails(404)
	s.holds("live")
}

func TestSecretsManagerNeeds15MinutesBetweenRotations(t *testing.T) {
	s := serveManaged(t)
	fast, slow := s.Policy(m{"interval": "14m"}), s.Policy(m{"interval": "15m"})
	under := func(policy string) m {
		return m{"data": "v", "stores": []string{s.uri}, "options": m{"rotation_policy_id": policy}}
	}
	s.Do("PUT /v1/secrets/k", under(fast)).Fails(400, "15m")
	s.OK("PUT /v1/secrets/k", under(slow))
	s.Do("POST /v1/rotation/policies/"+fast+"/secrets", m{"secret_path": "k"}).Fails(400, "15m")
	s.Do("PATCH /v1/rotation/policies/"+slow, m{"interval": "1m"}).Fails(400, "15m")
	s.Do("PATCH /v1/rotation/policies/"+slow, m{"cron": "*/5 * * * *"}).Fails(400, "15m")
}

func TestARotationWaitsForItsStore(t *testing.T) {
	s := serveManaged(t)
	s.create("live")
	s.OK("PUT /v1/secrets/k", m{"stores": []string{s.uri}, "options": m{"rotation_policy_id": s.Policy(m{"interval": "1d", "retry_backoff": "1h", "auto_generate": true})}})
	_, err := s.aws.DeleteSecret(t.Context(), &secretsmanager.DeleteSecretInput{SecretId: &s.name})
	expect.OK(t, err)

	id := s.Rotate(m{"path": "k"}).Has("status", "pending").Mentions("error", s.name).Text("id")
	s.OK("GET /v1/status/k", nil).Has("status", "error").Mentions("last_error", s.name)
	s.OK("GET /v1/secrets/k", nil).Has("data", "live")
	s.OK("POST /v1/rotate", m{"path": "k"}).Has("id", id)
	s.Do("POST /v1/rotate", m{"path": "k", "grace_period": "1m"}).Fails(409)
	s.Do("PUT /v1/secrets/k", m{"data": "other"}).Fails(409)
	s.OK("POST /v1/rotations/"+id+"/cancel", nil)
	s.Await("/v1/rotations/"+id, func(r e2e.Reply) bool { return r.Text("status") == "failed" })
	id = s.Rotate(m{"path": "k"}).Has("status", "pending").Text("id")

	_, err = s.aws.RestoreSecret(t.Context(), &secretsmanager.RestoreSecretInput{SecretId: &s.name})
	expect.OK(t, err)
	s.OK("POST /v1/rotations/"+id+"/retry", nil)
	s.AwaitVersion("k", 2).Has("status", "up_to_date")
	s.holds(s.Value("k"))
}
