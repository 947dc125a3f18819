package keys

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/smithy-go"

	"keyturn/internal/e2e"
	"keyturn/internal/strategy/awsiam/awsiamtest"
)

func serveIAM(t *testing.T) (*e2e.Server, *awsiamtest.Front) {
	t.Helper()
	t.Parallel()
	aws := awsiamtest.New(t)
	return e2e.Serve(t, "AWS_ENDPOINT_URL="+aws.URL), aws
}

// adoption is the manual's request, for a real user and key.
func adoption(t *testing.T, user *awsiamtest.User, k awsiamtest.Key) string {
	return strings.NewReplacer("app-uploader", user.Name, "KEY_ID", k.ID, "SECRET_KEY", k.Secret).Replace(awsiamtest.Manual(t)[1])
}

func keyAt(s *e2e.Server, path string) awsiamtest.Key {
	return awsiamtest.ParseKey(s.T, []byte(s.Value(path)))
}

func TestOnlyTheOperatorSetsUpOrChecksIAM(t *testing.T) {
	s, aws := serveIAM(t)
	user := aws.User("app-", "")
	live := user.MakeKey()
	admin := s.As(s.OK("POST /v1/tokens", m{"name": "admin", "actions": []string{"admin"}, "prefixes": []string{"k"}}).Text("token"))
	unsaved := m{"path": "k", "strategy": m{"type": "aws-iam", "user": user.Name}}
	admin.Do("PUT /v1/secrets/k", adoption(t, user, live)).Fails(403, "operator")
	admin.Do("POST /v1/check", unsaved).Fails(403, "operator")
	if asked := aws.Calls("GetCallerIdentity", "ListAccessKeys"); len(asked) > 0 {
		t.Errorf("a refused request called AWS: %v", asked)
	}

	s.OK("POST /v1/check", unsaved).Has("ok", true)
	s.OK("PUT /v1/secrets/k", adoption(t, user, live))
	s.AwaitVersion("k", 1)
	s.OK("POST /v1/check", m{"path": "k"}).Has("ok", true)
	aws.Fail("DeleteAccessKey", 1, "AccessDenied")
	s.OK("POST /v1/check", m{"path": "k"}).Has("ok", false).Mentions("error", "iam:DeleteAccessKey")
	user.HasOnly(live)
}

// A rotation waits 5 s for its key, so the 30 are shared among 10 users.
func TestNoIAMLoginFailsIn30RotationsUnderKills(t *testing.T) {
	const secrets, rounds = 10, 3
	s, aws := serveIAM(t)
	c, dice, options := newClients(t), newDice(), patientPolicy(s)
	users, adopted := map[string]*awsiamtest.User{}, []string{}
	for i := range secrets {
		path, user := fmt.Sprint("keys/", i), aws.User("app-", "")
		live := user.MakeKey()
		users[path], adopted = user, append(adopted, live.ID)
		s.OK("PUT /v1/secrets/"+path, adoption(t, user, live))
		s.AwaitVersion(path, 1)
		s.OK("PUT /v1/secrets/"+path, m{"options": options})
		c.start(s, path, 500*time.Millisecond, func(value e2e.Reply) (bool, error) {
			err := aws.LogIn(awsiamtest.ParseKey(t, []byte(value.Text("data"))))
			_, refused := errors.AsType[smithy.APIError](err)
			return err == nil || refused, err
		})
	}
	aws.Script(shakyKeys(adopted))

	var old []string
	for round := range rounds {
		for path := range users {
			old = append(old, keyAt(s, path).Secret)
			s.OK("POST /v1/rotate", m{"path": path})
		}
		for _, within := range []time.Duration{50 * time.Millisecond, 500 * time.Millisecond} {
			dice.sleep(within)
			s.Restart(t)
		}
		for path := range users {
			s.AwaitVersion(path, round+2).Has("version", round+2)
		}
		c.await(secrets)
		dice.sleep(grace)
		s.Restart(t)
		for path, user := range users {
			awaitRevoked(s, path)
			user.HasOnly(keyAt(s, path))
		}
	}
	c.stop()
	s.CheckNoLeak(old...)
	t.Logf("%d logins; %d keys were asked for", c.logins.Load(), len(aws.Calls("CreateAccessKey")))
}

// shakyKeys accepts and refuses each new key by turns, for its first four uses.
func shakyKeys(settled []string) func(awsiamtest.Call) awsiamtest.Answer {
	uses := map[string]int{}
	return func(c awsiamtest.Call) awsiamtest.Answer {
		uses[c.KeyID]++
		if n := uses[c.KeyID]; strings.HasPrefix(c.KeyID, "AKIA") && !slices.Contains(settled, c.KeyID) && (n == 2 || n == 4) {
			return "InvalidClientTokenId"
		}
		return awsiamtest.Pass
	}
}
