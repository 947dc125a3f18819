// Package contract keeps the promise that a program written against one release
// works with every later one. testdata/released.txt lists all that has been offered.
// Nothing may leave it, and -update adds what is new.
package contract

import (
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tidwall/gjson"
	"go.yaml.in/yaml/v4"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

var update = flag.Bool("update", false, "add what is new to the released list")

const released = "testdata/released.txt"

func TestMain(m *testing.M) { testenv.Main(m) }

func TestNothingThatWasReleasedIsGone(t *testing.T) {
	offered := slices.Concat(api(t), commands(t, "keyturn"), manifest(t), template(t), environment(t), goNames(t))
	slices.Sort(offered)
	promised := strings.Split(strings.TrimSpace(read(t, "internal/e2e/contract/"+released)), "\n")
	if *update {
		promised = slices.Compact(slices.Sorted(slices.Values(slices.Concat(promised, offered))))
		expect.OK(t, os.WriteFile(released, []byte(strings.TrimSpace(strings.Join(promised, "\n"))+"\n"), 0o600))
	}
	for _, line := range lacking(offered, promised) {
		t.Errorf("released, and now gone: %s", line)
	}
	for _, line := range lacking(promised, offered) {
		t.Errorf("new, so run this test with -update: %s", line)
	}
}

func lacking(sorted, wanted []string) []string {
	return slices.DeleteFunc(slices.Clone(wanted), func(line string) bool {
		_, found := slices.BinarySearch(sorted, line)
		return found || line == ""
	})
}

func read(t *testing.T, name string) string {
	return string(expect.Value(os.ReadFile(filepath.Join(testenv.Root(), name)))(t))
}

func api(t *testing.T) (lines []string) {
	doc := e2e.Serve(t).OK("GET /openapi.json", nil).Result
	for route, methods := range doc.Get("paths").Map() {
		for method, op := range methods.Map() {
			at := "api " + strings.ToUpper(method) + " " + route
			for _, name := range op.Get(`parameters.#(in!="path")#.name`).Array() {
				lines = append(lines, at+" ?"+name.Str)
			}
			lines = append(lines, fields(doc, op.Get("requestBody.content.application/json.schema"), at+" <", nil)...)
			for status, reply := range op.Get("responses").Map() {
				if status != "default" || route == "/healthz" { // every route has the same error
					lines = append(lines, at+" "+status)
					lines = append(lines, fields(doc, reply.Get("content.application/json.schema"), at+" >", nil)...)
				}
			}
		}
	}
	return lines
}

// fields names each field of a schema by its path, and not by the type that has it,
// which is free to change.
func fields(doc, schema gjson.Result, at string, within []string) (lines []string) {
	if ref := schema.Get("$ref").Str; ref != "" && !slices.Contains(within, ref) {
		return fields(doc, doc.Get(strings.ReplaceAll(strings.TrimPrefix(ref, "#/"), "/", ".")), at, append(within, ref))
	}
	for name, field := range schema.Get("properties").Map() {
		lines = append(append(lines, at+"."+name), fields(doc, field, at+"."+name, within)...)
	}
	for _, word := range schema.Get("[enum,const]|@flatten").Array() {
		lines = append(lines, at+"="+word.String())
	}
	for _, part := range schema.Get("[items,additionalProperties,anyOf,oneOf,allOf,then,else]|@flatten").Array() {
		lines = append(lines, fields(doc, part, at, within)...)
	}
	return lines
}

// manifest also covers the settings of each strategy and store.
func manifest(t *testing.T) []string {
	schema := gjson.Parse(read(t, "examples/manifests/keyturn.schema.json"))
	return fields(schema, schema, "manifest ", nil)
}

func commands(t *testing.T, line string) []string {
	help := string(expect.Value(exec.Command(e2e.Binary(t), append(strings.Fields(line)[1:], "--help")...).Output())(t))
	lines := []string{"cli " + line}
	_, usage, _ := strings.Cut(help, "Usage:")
	for _, name := range regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--[\w-]+)`).FindAllStringSubmatch(usage, -1) {
		lines = append(lines, "cli "+line+" "+name[2], strings.TrimSpace("cli "+line+" "+name[1]))
	}
	if strings.Contains(usage, "[command]") {
		for _, name := range regexp.MustCompile(`(?m)^  ([a-z-]+) +[A-Z]`).FindAllStringSubmatch(usage, -1) {
			if name[1] != "help" && name[1] != "keyturn" {
				lines = append(lines, commands(t, line+" "+name[1])...)
			}
		}
	}
	return lines
}

func template(t *testing.T) (lines []string) {
	var sections map[string]yaml.Node
	expect.OK(t, yaml.Unmarshal([]byte(read(t, "template.yaml")), &sections))
	for _, section := range []string{"Parameters", "Outputs"} {
		for pair := range slices.Chunk(sections[section].Content, 2) {
			lines = append(lines, fmt.Sprint("template ", section, " ", pair[0].Value))
		}
	}
	return lines
}

func environment(t *testing.T) (lines []string) {
	name := regexp.MustCompile(`"((?:KEYTURN|TENANT|INTERNAL)_[A-Z_]+[A-Z])"\)`)
	expect.OK(

		t, fs.WalkDir(os.DirFS(testenv.Root()), "internal", func(file string, _ fs.DirEntry, err error) error {
			if strings.HasSuffix(file, ".go") && !strings.Contains(file, "test") && !strings.Contains(file, "e2e") {
				for _, match := range name.FindAllStringSubmatch(read(t, file), -1) {
					lines = append(lines, "env "+match[1])
				}
			}
			return err
		}))

	return lines
}
