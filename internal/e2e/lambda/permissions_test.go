package lambda_test

import (
	"crypto/rand"
	"crypto/tls"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"

	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

// An excuse says why no call of the tour shows a need for a permission.
type excuse struct{ function, action, resource, why string }

func excuses() []excuse {
	return []excuse{
		{"*", "logs:*", "*Logs.Arn", "Lambda writes the function's log"},
		{"RotatorFunction", "sqs:ReceiveMessage", "*Queue", "Lambda polls the queue under this role"},
		{"RotatorFunction", "sqs:DeleteMessage", "*Queue", "the same"},
		{"RotatorFunction", "sqs:GetQueueAttributes", "*Queue", "the same"},
		{"*", "kms:*", "*:key/store", "Secrets Manager and Parameter Store call KMS in the function's name"},
		{"ApiFunction", "kms:GetPublicKey", "FIRST", "whichever function first needs the signing key reads it, and here the rotator does"},
		{"RotatorFunction", "dynamodb:ConditionCheckItem", "*:table/*", "a commit checks any record that it puts unchanged"},
	}
}

func (tr *tour) eachPermissionIsUsedOrExplained(t *testing.T) {
	calls, unneeded := tr.aws.recorded(), excuses()
	for _, function := range functions() {
		for _, p := range tr.template.roleOf(function) {
			uses := func(c *call) bool { return c.function == function && slices.ContainsFunc(c.needed, p.covers) }
			if p.deny || slices.ContainsFunc(calls, uses) {
				continue
			}
			resource := strings.Replace(p.resource, tr.template.known["SigningKey.Arn"], "FIRST", 1)
			explains := func(e excuse) bool {
				return matches(e.function, function) && matches(e.action, p.action) && matches(e.resource, resource)
			}
			if unneeded = slices.DeleteFunc(unneeded, explains); !slices.ContainsFunc(excuses(), explains) {
				t.Errorf("%s may %s on %s, and never does", function, p.action, p.resource)
			}
		}
	}
	for _, e := range unneeded {
		t.Errorf("no permission needs the excuse %v", e)
	}
}

func TestNoPrefixReachesTheFirstToken(t *testing.T) {
	s := deploy(t, params{"SecretsManagerPrefix": "Admin"})
	s.OK("PUT /v1/stores/aws", m{"scheme": "aws+sm", "allowed": []string{"/"}})
	s.OK("PUT /v1/secrets/beside", m{"data": "v", "stores": []string{"aws+sm://Admin" + rand.Text()}}).Has("version", 1)
	uri := "aws+sm://" + s.adminSecret()
	s.Do("POST /api/secrets/rotate", m{"uri": uri, "value": m{"k": "v"}}).Fails(502, "permission")
	s.Do("PUT /v1/secrets/adopted", m{"stores": []string{uri}})
	s.deliver(s.tick())
	if read := s.Do("GET /v1/secrets/adopted", nil); read.Status == 200 {
		t.Errorf("the token was adopted: %s", read.Raw)
	}
	s.wantStored(s.adminSecret(), s.Token, 1)
	if len(s.aws.takeDenied()) < 2 {
		t.Error("the role should have refused both")
	}
	if s.template.roleOf("RotatorFunction").allows(need{"secretsmanager:GetSecretValue", s.template.known["AdminToken"]}) {
		t.Error("the rotator may read the token")
	}
}

func TestByDefaultTheRolesReachOnlyTheStacksOwnResources(t *testing.T) {
	tp := readTemplate(t, "keyturn", nil)
	for _, function := range functions() {
		for _, p := range tp.roleOf(function) {
			if resource, _, _ := strings.Cut(p.resource, "."); strings.Contains(p.action+p.resource, "*") || !tp.Get("Resources."+resource).Exists() {
				t.Errorf("%s may %s on %q", function, p.action, p.resource)
			}
		}
	}
}

func TestTheSchedulerCanDecryptNothingAndChangeNoItem(t *testing.T) {
	var actions []string
	for _, p := range readTemplate(t, "keyturn", params{"StoreKeyArns": "key", "SecretsManagerPrefix": "a", "RoleArns": "role"}).roleOf("SchedulerFunction") {
		actions = append(actions, p.action)
	}
	slices.Sort(actions)
	want := []string{"dynamodb:Query", "logs:CreateLogStream", "logs:PutLogEvents", "sqs:GetQueueAttributes", "sqs:SendMessage"}
	if got := slices.Compact(actions); !slices.Equal(got, want) {
		t.Errorf("the scheduler may %v", got)
	}
}

func TestAuditRecordsReachKafkaWithALoginFromSecretsManager(t *testing.T) {
	cert := testenv.TLS(t)
	pair := expect.Value(tls.LoadX509KeyPair(cert.CertFile, cert.KeyFile))(t)
	cluster := expect.Value(kfake.NewCluster(kfake.NumBrokers(1), kfake.SeedTopics(1, "trail"), kfake.TLS(&tls.Config{Certificates: []tls.Certificate{pair}}),
		kfake.EnableSASL(), kfake.Superuser("SCRAM-SHA-512", "keyturn", "password")))(t)
	t.Cleanup(cluster.Close)
	s := deploy(t, params{
		"KafkaBrokers": cluster.ListenAddrs()[0], "KafkaTopic": "trail", "KafkaSasl": "scram-sha-512", "EgressAllow": "127.0.0.1/32", "CaFile": cert.CAFile,
		"KafkaSecretArn": createSecret(t, rand.Text(), `{"username":"keyturn","password":"password"}`),
	})
	s.OK("PUT /v1/secrets/k", m{"data": "v"})
	s.drain()
	if got, want := cluster.PartitionInfo("trail", 0).HighWatermark, len(s.All("/v1/audit")); got != int64(want) || want == 0 {
		t.Errorf("the topic has %d records, and the trail %d", got, want)
	}
}

func TestTokensOfTheRolesAreOnlyForTheNamedAudiences(t *testing.T) {
	tp := readTemplate(t, "keyturn", params{"IdentityAudiences": "api://AzureADTokenExchange,bao"})
	statement := tp.properties("EnginePolicy").Get(`PolicyDocument.Statement.#(Action=="sts:GetWebIdentityToken")`)
	if got := statement.Get("Condition.ForAllValues:StringEquals.sts:IdentityTokenAudience").Raw; got != `["api://AzureADTokenExchange","bao"]` {
		t.Errorf("the statement is %s", statement.Raw)
	}
}
