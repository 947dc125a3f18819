package lambda_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

const account = "123456789012" // moto's

// params are a stack's parameters, by name.
type params = map[string]string

// template is template.yaml after SAM's transform, with as much of CloudFormation's
// language as it uses.
type template struct {
	t testing.TB
	gjson.Result
	// known has the parameters, and what Ref and GetAtt give for the resources made so far.
	known map[string]string
}

func readTemplate(t testing.TB, stackName string, given params) *template {
	t.Helper()
	python := testenv.Tool(t, "sam/bin/python")
	text := testenv.Once(t, "template", func() ([]byte, error) {
		return exec.Command(python, "testdata/transform.py", filepath.Join(testenv.Root(), "template.yaml")).Output()
	})
	tp := &template{t, gjson.ParseBytes(text), map[string]string{
		"AWS::StackName": stackName, "AWS::Partition": "aws", "AWS::Region": "us-east-1", "AWS::AccountId": account,
	}}
	for name, parameter := range tp.Get("Parameters").Map() {
		tp.known[name] = cmp.Or(given[name], parameter.Get("Default").String())
		if !regexp.MustCompile("^(" + cmp.Or(parameter.Get("AllowedPattern").Str, ".*") + ")$").MatchString(tp.known[name]) {
			t.Fatalf("CloudFormation would refuse %s=%s", name, tp.known[name])
		}
	}
	for name := range given {
		if !tp.Get("Parameters." + name).Exists() {
			t.Fatalf("the template has no parameter %s", name)
		}
	}
	return tp
}

// properties returns a resource's, with every function worked out.
func (tp *template) properties(resource string) gjson.Result {
	tp.t.Helper()
	found := tp.Get("Resources." + resource + ".Properties")
	if !found.Exists() {
		tp.t.Fatalf("the template has no resource %s", resource)
	}
	return gjson.ParseBytes(expect.Value(json.Marshal(tp.value(found)))(tp.t))
}

// value returns nil for AWS::NoValue.
func (tp *template) value(node gjson.Result) any {
	switch {
	case node.IsArray():
		list := []any{}
		for _, item := range node.Array() {
			if v := tp.value(item); v != nil {
				list = append(list, v)
			}
		}
		return list
	case node.IsObject():
		object := map[string]any{}
		for name, member := range node.Map() {
			if name == "Ref" || strings.HasPrefix(name, "Fn::") {
				return tp.call(name, member.Array())
			}
			if v := tp.value(member); v != nil {
				object[name] = v
			}
		}
		return object
	default:
		return node.Value()
	}
}

func (tp *template) call(function string, args []gjson.Result) any {
	switch function {
	case "Ref":
		return tp.ref(args[0].Str)
	case "Fn::GetAtt":
		return tp.ref(args[0].Str + "." + args[1].Str)
	case "Fn::Sub":
		return regexp.MustCompile(`\$\{[^}]+\}`).ReplaceAllStringFunc(args[0].Str, func(v string) string { return fmt.Sprint(tp.ref(v[2 : len(v)-1])) })
	case "Fn::If":
		if tp.value(tp.Get("Conditions."+args[0].Str)) == true {
			return tp.value(args[1])
		}
		return tp.value(args[2])
	case "Fn::Not":
		return tp.value(args[0]) == false
	case "Fn::Equals":
		return tp.value(args[0]) == tp.value(args[1])
	case "Fn::Join":
		return strings.Join(tp.value(args[1]).([]string), args[0].Str)
	default:
		tp.t.Fatalf("these tests do not know %s", function)
		return nil
	}
}

// ref lets a resource that the tests do not make stand for itself, as in "ApiLogs.Arn".
func (tp *template) ref(name string) any {
	value, known := tp.known[name]
	switch resource, _, _ := strings.Cut(name, "."); {
	case name == "AWS::NoValue":
		return nil
	case tp.Get("Parameters."+name+".Type").Str == "CommaDelimitedList":
		return strings.Split(value, ",")
	case known:
		return value
	case !tp.Get("Resources." + resource).Exists():
		tp.t.Fatalf("the template has nothing named %s", name)
	}
	return name
}

// environment gives a function its time-out and its variables.
func (tp *template) environment(function string) []string {
	properties := tp.properties(function)
	env := []string{"AWS_LAMBDA_FUNCTION_TIMEOUT=" + properties.Get("Timeout").String()}
	for name, value := range properties.Get("Environment.Variables").Map() {
		env = append(env, name+"="+value.String())
	}
	return env
}

// inputFrom fills an SDK call's input from a resource whose properties have the same names.
func inputFrom[T any](tp *template, resource string, input *T) *T {
	tp.t.Helper()
	if err := json.Unmarshal([]byte(tp.properties(resource).Raw), input); err != nil {
		tp.t.Fatalf("%s: %v", resource, err)
	}
	return input
}
