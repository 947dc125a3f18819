package definition

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"keyturn/internal/testenv/expect"
)

const (
	schemaFile  = "../../../../examples/vendor.schema.json"
	vendorsPage = "../../../../docs/vendors.md"
)

var update = flag.Bool("update", false, "write the schema file and the manual's table anew")

func wantFile(t *testing.T, name string, want []byte) {
	t.Helper()
	if *update {
		expect.OK(t, os.WriteFile(name, want, 0o644))
	}
	if saved, err := os.ReadFile(name); err != nil || !bytes.Equal(saved, want) {
		t.Fatalf("%s is out of date: run this package's tests with -update (%v)", name, err)
	}
}

func TestTheManualsTableIsMadeFromTheDefinitions(t *testing.T) {
	table := "| Name | Keys | The admin needs | Finds a lost key | Sees last use | Tested |\n|---|---|---|---|---|---|\n"
	yes := map[bool]string{true: "yes", false: "no"}
	for _, name := range Names() {
		d := expect.Value(BuiltIn(name))(t)
		table += fmt.Sprintf("| `%s` | %s | %s | %s | %s | **%s**: %s |\n",
			name, d.Title, d.Rights, yes[d.FindsByName()], yes[d.List != nil && d.List.LastUsed != ""], d.Tested, d.Source)
	}
	page := string(expect.Value(os.ReadFile(vendorsPage))(t))
	parts := regexp.MustCompile(`(?s)^(.*-update -->\n).*(<!-- end of the table.*)$`).FindStringSubmatch(page)
	wantFile(t, vendorsPage, []byte(parts[1]+"\n"+table+"\n"+parts[2]))
}

func TestTheSchemaTakesEveryBuiltInAndNoUnknownField(t *testing.T) {
	wantFile(t, schemaFile, Schema())
	compiled := expect.Value(jsonschema.NewCompiler().Compile(schemaFile))(t)
	validate := func(text string) error {
		return compiled.Validate(expect.Value(jsonschema.UnmarshalJSON(strings.NewReader(text)))(t))
	}
	for _, name := range Names() {
		text := string(expect.Value(ToJSON(expect.Value(os.ReadFile("builtin/" + name + ".yaml"))(t)))(t))
		expect.OK(t, validate(text))
		for _, field := range []string{"title", "path", "help"} {
			expect.Mentions(t, validate(strings.ReplaceAll(text, `"`+field+`":`, `"surprise":`)), "surprise")
		}
	}
}
