package lambda_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/tidwall/gjson"
	"go.yaml.in/yaml/v3"

	"keyturn/internal/table/dynamo/dynamotest"
	"keyturn/internal/testenv"
)

// template is template.yaml as JSON, in which a tag such as !Ref is dropped.
type template struct{ gjson.Result }

func readTemplate(t *testing.T) template {
	t.Helper()
	var document any
	if err := yaml.Unmarshal(must(os.ReadFile(filepath.Join(testenv.Root(), "template.yaml")))(t), &document); err != nil {
		t.Fatal(err)
	}
	return template{gjson.ParseBytes(must(json.Marshal(document))(t))}
}

func (tp template) property(resource, name string) gjson.Result {
	return tp.Get("Resources." + resource + ".Properties." + name)
}

// environment gives a function its time-out, and only the settings that the
// template gives it.
func (tp template) environment(t *testing.T, function string, settings map[string]string) []string {
	t.Helper()
	variables := tp.Get("Globals.Function.Environment.Variables").Map()
	maps.Copy(variables, tp.property(function, "Environment.Variables").Map())
	env := []string{"AWS_LAMBDA_FUNCTION_TIMEOUT=" + tp.property(function, "Timeout").String()}
	for name := range variables {
		if settings[name] == "" {
			t.Fatalf("the template gives %s the variable %s, for which deploy has no value", function, name)
		}
		env = append(env, name+"="+settings[name])
	}
	return env
}

func TestTheTemplatePassesSAMsLinter(t *testing.T) {
	cmd := exec.CommandContext(t.Context(), testenv.Tool(t, "sam/bin/sam"), "validate", "--lint")
	// SAM looks online for a newer release of itself, unless it has just done so.
	settings := t.TempDir()
	if err := os.WriteFile(filepath.Join(settings, "metadata.json"), fmt.Appendf(nil, `{"lastVersionCheck":%d}`, time.Now().Unix()), 0o600); err != nil {
		t.Fatal(err)
	}
	cmd.Dir, cmd.Env = testenv.Root(), append(os.Environ(), "__SAM_CLI_APP_DIR="+settings)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("sam validate --lint: %v\n%s", err, out)
	}
}

func TestTheTemplatesTableIsTheOneThatTheTestsUse(t *testing.T) {
	table := readTemplate(t).Get("Resources.Table.Properties").Raw
	got := &dynamodb.CreateTableInput{TableName: new("keyturn")}
	if err := json.Unmarshal([]byte(table), got); err != nil || !reflect.DeepEqual(got, dynamotest.Schema("keyturn")) {
		t.Errorf("the table differs from dynamotest.Schema (%v): %s", err, table)
	}
}

func TestTheQueueWaitsForTheRotatorAndHearsOfItsFailures(t *testing.T) {
	tp := readTemplate(t)
	hidden, timeout := tp.property("Queue", "VisibilityTimeout").Int(), tp.property("RotatorFunction", "Timeout").Int()
	if timeout == 0 || hidden < 6*timeout {
		t.Errorf("a message is hidden for %d s, want six times the rotator's %d s", hidden, timeout)
	}
	// Without this, Lambda ignores the reply and deletes the messages that failed.
	if got := tp.property("RotatorFunction", "Events.Jobs.Properties.FunctionResponseTypes.0").String(); got != "ReportBatchItemFailures" {
		t.Errorf("FunctionResponseTypes is %q", got)
	}
}
