package lambda_test

import (
	"encoding/json"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/tidwall/gjson"

	"keyturn/internal/e2e"
	"keyturn/internal/e2e/suite"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

func TestTheAPISuitePassesThroughAPIGatewayUnderANamedStage(t *testing.T) {
	t.Parallel()
	s := deploy(t, nil)
	s.aws.inject(spareMoto())
	s.runInBackground()
	suite.Run(t, e2e.NewClient(t, s.gateway("live"), s.Token).With("Accept", "text/plain").With("Accept", "application/json"))
}

// spareMoto answers the queries whose answers are certain: those of a partition that
// has never been written to, or not since the same query. A listing takes sixteen, and
// moto some milliseconds for each.
func spareMoto() fault {
	var mu sync.Mutex
	answers := map[string]map[string]answer{} // by partition, and then by query
	return func(c *call, pass func(string) answer) answer {
		mu.Lock()
		defer mu.Unlock()
		for _, partition := range c.in.Get("[Item.pk.S,Key.pk.S,TransactItems.#.Put.Item.pk.S,TransactItems.#.Delete.Key.pk.S]|@flatten").Array() {
			if c.operation != "GetItem" {
				answers[partition.Str] = map[string]answer{}
			}
		}
		partition := c.in.Get("ExpressionAttributeValues.:pk.S")
		if !partition.Exists() {
			return pass(c.in.Raw)
		}
		known, written := answers[partition.Str]
		if !written {
			return answer{http.StatusOK, `{"Items":[],"Count":0}`}
		}
		if known[c.in.Raw].status != http.StatusOK {
			known[c.in.Raw] = pass(c.in.Raw)
		}
		return known[c.in.Raw]
	}
}

func TestSmokePassesOnTheStackAndLocally(t *testing.T) {
	s := deploy(t, nil)
	s.runInBackground()
	for _, c := range []*e2e.Client{s.Client, e2e.Serve(t).Client} {
		if out, err := smoke(c); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		c.OK("GET /v1/audit?type=secret.rotated", nil).Has("data.#", 3).Has("data.0.actor", "scheduler")
		c.OK("GET /v1/secrets", nil).Has("data.#", 0)
		c.OK("GET /v1/rotation/policies", nil).Has("data.#", 0)
	}
	if out, err := smoke(s.As("not-the-token")); err == nil || !strings.Contains(out, "smoke: create: ") {
		t.Errorf("with a wrong token: %v\n%s", err, out)
	}
}

func smoke(c *e2e.Client) (string, error) {
	cmd := exec.Command("make", "-C", testenv.Root(), "smoke")
	cmd.Env = append(os.Environ(), "KEYTURN_ADDR="+c.URL, "KEYTURN_TOKEN="+c.Token)
	out, err := cmd.CombinedOutput()
	return string(out), err
}

// `make invoke` runs this, and shows its log.
func TestTheSampleEventsTakeASecretThroughARotation(t *testing.T) {
	s := deploy(t, nil)
	s.Token = strings.TrimPrefix(gjson.GetBytes(sample(t, "api"), "headers.authorization").Str, "Bearer ")
	expect.Value(s.manager.PutSecretValue(t.Context(), &secretsmanager.PutSecretValueInput{SecretId: new(s.adminSecret()), SecretString: &s.Token}))(t)
	invoke := func(f *testenv.Function, event string) gjson.Result {
		var reply json.RawMessage
		f.Invoke(t, sample(t, event), &reply)
		answer := gjson.ParseBytes(reply)
		if status := answer.Get("statusCode"); status.Exists() {
			t.Logf("events/%s.json: %s %s", event, status, gjson.GetBytes(reply, "body").Str)
			if status.Int()/100 != 2 {
				t.FailNow()
			}
			return gjson.Parse(gjson.GetBytes(reply, "body").Str)
		}
		t.Logf("events/%s.json: %s", event, reply)
		return answer
	}
	invoke(s.api, "api")
	s.purge()
	invoke(s.scheduler, "scheduler")
	var batch events.SQSEvent
	expect.OK(t, json.Unmarshal(sample(t, "rotator"), &batch))
	if jobs := s.receive(); len(jobs) != 1 || jobs[0].Body != batch.Records[0].Body {
		t.Fatalf("the scheduler queued %v, and the sample holds %v", jobs, batch.Records)
	}
	invoke(s.rotator, "rotator")
	first := s.Value("shop/prod/STRIPE_KEY")
	invoke(s.api, "api-rotate")
	invoke(s.rotator, "rotator")
	if opened := invoke(s.api, "api-open").Get("values.STRIPE_KEY"); opened.Get("previous").Str != first || opened.Get("current").Str == first {
		t.Errorf("opened %s, want a new value beside %s", opened, first)
	}
}

// sam local passes on only the variables that the template declares.
func TestTheEnvironmentFileSetsEachVariableThatNamesAResource(t *testing.T) {
	tp, file := readTemplate(t, "keyturn", nil), gjson.ParseBytes(sample(t, "env"))
	for _, function := range functions() {
		given := file.Get(function).Map()
		for name, value := range tp.properties(function).Get("Environment.Variables").Map() {
			resource, _, _ := strings.Cut(value.Str, ".")
			if _, set := given[name]; !set && resource != "" && tp.Get("Resources."+resource).Exists() {
				t.Errorf("events/env.json gives %s no %s", function, name)
			}
			delete(given, name)
		}
		for name := range given {
			t.Errorf("sam local would not give %s to %s", name, function)
		}
	}
}
