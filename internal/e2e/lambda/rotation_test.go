package lambda_test

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/aws/aws-sdk-go-v2/service/sqs"

	"keyturn/internal/testenv/expect"
)

func TestAnOverdueSecretRotatesIntoSecretsManager(t *testing.T) {
	s := deploy(t, nil)
	old := s.addOverdue(1)
	s.work(1, s.tick())
	s.wantRotatedOnce(old)
	s.work(0, s.tick())
}

func TestABadMessageFailsAloneInItsBatch(t *testing.T) {
	s := deploy(t, nil)
	old := s.addOverdue(2)
	bad := expect.Value(s.sqs.SendMessage(t.Context(), &sqs.SendMessageInput{QueueUrl: &s.queue, MessageBody: new("not a job")}))(t)
	if failed := s.deliver(s.tick()); !slices.Equal(failed, []string{*bad.MessageId}) {
		t.Errorf("failed: %v, want only %s", failed, *bad.MessageId)
	}
	s.wantRotatedOnce(old)
}

func TestPurgingTheQueueLosesNoRotation(t *testing.T) {
	s := deploy(t, nil)
	old := s.addOverdue(3)
	s.scheduler.Invoke(t, sample(t, "scheduler"), nil)
	s.purge()
	s.work(0, s.receive())
	s.work(3, s.tick())
	s.wantRotatedOnce(old)
}

func TestARequestedRotationDoesNotWaitForATick(t *testing.T) {
	s := deploy(t, nil)
	s.OK("PUT /v1/secrets/shop/KEY", m{"data": "first", "strategy": m{"type": "generate"}})
	s.As("not-the-token").Do("POST /v1/rotate", m{"path": "shop/KEY"}).Is(http.StatusUnauthorized)
	id := s.Do("POST /v1/rotate", m{"path": "shop/KEY"}).Is(http.StatusAccepted).Text("id")
	s.work(1, s.receive())
	s.OK("GET /v1/rotations/"+id, nil).Has("status", "success").Has("new_version", 2)
	s.OK("GET /v1/secrets/shop/KEY?version=1", nil).Has("data", "first")
}

// addOverdue makes n secrets under shop/prod with copies in Secrets Manager, and
// returns their values by name. It leaves the queue empty, so that it takes a
// tick to rotate them.
func (s *stack) addOverdue(n int) map[string]string {
	s.t.Helper()
	policy := s.Policy(m{"interval": "30d", "auto_generate": true})
	s.OK("PUT /v1/stores/aws", m{"scheme": "aws+sm", "allowed": []string{s.prefix}})
	values := map[string]string{}
	for i := range n {
		name := fmt.Sprint("KEY_", i)
		values[name] = "old-" + rand.Text()
		s.OK("PUT /v1/secrets/shop/prod/"+name, m{
			"data": values[name], "stores": []string{"aws+sm://" + s.prefix + name},
			"options": m{"rotation_policy_id": policy, "last_rotated_at": time.Now().UTC().AddDate(0, 0, -100)},
		}).Has("version", 1).Has("status", "overdue")
	}
	s.receive()
	return values
}

// wantRotatedOnce checks that each secret has one new value, that every reader
// gets it, and that neither value is anywhere else.
func (s *stack) wantRotatedOnce(old map[string]string) {
	s.t.Helper()
	opened := s.OK("POST /v1/open", m{"path": "shop/prod"})
	hidden := []string{s.Token}
	for name, previous := range old {
		s.OK("GET /v1/status/shop/prod/"+name, nil).Has("version", 2)
		current := opened.Has("values."+name+".previous", previous).Text("values." + name + ".current")
		if len(current) != 32 || current == previous {
			s.t.Fatalf("%s is %q, want 32 new characters", name, current)
		}
		s.wantStored(s.prefix+name, current, 2)
		hidden = append(hidden, previous, current)
	}
	s.wantNoLeak(hidden)
}

func (s *stack) wantStored(name, value string, versions int) {
	s.t.Helper()
	// AWSCURRENT is the default on AWS, but moto's default does not follow the label when it moves.
	stored := expect.Value(s.manager.GetSecretValue(s.t.Context(), &secretsmanager.GetSecretValueInput{SecretId: &name, VersionStage: new("AWSCURRENT")}))(s.t)
	all := expect.Value(s.manager.ListSecretVersionIds(s.t.Context(), &secretsmanager.ListSecretVersionIdsInput{SecretId: &name, IncludeDeprecated: new(true)}))(s.t)
	if *stored.SecretString != value || len(all.Versions) != versions {
		s.t.Errorf("Secrets Manager has %q and %d versions of %s, want %q and %d", *stored.SecretString, len(all.Versions), name, value, versions)
	}
}

func (s *stack) wantNoLeak(values []string) {
	s.t.Helper()
	for place, text := range map[string]string{
		"the logs":  s.api.Logs() + s.scheduler.Logs() + s.rotator.Logs(),
		"the queue": fmt.Sprint(s.received),
		"the table": s.rawItems(),
		"the audit": fmt.Sprint(s.All("/v1/audit")),
	} {
		if !strings.Contains(text, "shop/prod/KEY_0") {
			s.t.Errorf("the search cannot see into %s: not even a path is there", place)
		}
		for _, value := range values {
			if strings.Contains(text, value) || holdsInBase64(text, value) {
				s.t.Errorf("%q is in %s", value, place)
			}
		}
	}
}

// holdsInBase64 tries each of the three alignments that the value could have.
func holdsInBase64(text, value string) bool {
	return slices.ContainsFunc([]string{value, value[1:], value[2:]}, func(part string) bool {
		return strings.Contains(text, base64.StdEncoding.EncodeToString([]byte(part[:len(part)/3*3])))
	})
}

func (s *stack) rawItems() string {
	var raw strings.Builder
	for pages := dynamodb.NewScanPaginator(s.dynamo, &dynamodb.ScanInput{TableName: &s.table}); pages.HasMorePages(); {
		for _, item := range expect.Value(pages.NextPage(s.t.Context()))(s.t).Items {
			for _, attribute := range item {
				if data, ok := attribute.(*types.AttributeValueMemberB); ok {
					raw.Write(data.Value)
				} else {
					fmt.Fprint(&raw, attribute)
				}
			}
		}
	}
	return raw.String()
}
