package manifest

import (
	"bytes"
	"flag"
	"os"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
)

const schemaFile = examples + "/keyturn.schema.json"

var update = flag.Bool("update", false, "write the schema file anew")

func TestTheSchemaFileIsUpToDate(t *testing.T) {
	if *update {
		if err := os.WriteFile(schemaFile, Schema(kinds), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if saved, err := os.ReadFile(schemaFile); err != nil || !bytes.Equal(saved, Schema(kinds)) {
		t.Fatalf("run go test ./internal/manifest -update (%v)", err)
	}
}

// Each sample is spoilt at each of its nodes in turn.
func TestTheSchemaAgreesWithTheParser(t *testing.T) {
	compiled, err := jsonschema.NewCompiler().Compile(schemaFile)
	if err != nil {
		t.Fatal(err)
	}
	agree := func(what string, root *node) {
		source := string(root.reveal())
		document, _ := jsonschema.UnmarshalJSON(strings.NewReader(source))
		_, parserErr := parseAs("m.json", source)
		if schemaErr := compiled.Validate(document); (schemaErr == nil) != (parserErr == nil) {
			t.Errorf("%s:\nthe parser says %v\nthe schema says %v", what, parserErr, schemaErr)
		}
	}
	for _, name := range []string{"quickstart.json", "production.yaml"} {
		root, err := parseDocument(name, samples(t)[name])
		if err != nil {
			t.Fatal(err)
		}
		agree(name, root)
		var all []*node
		root.walk(func(n *node) { all = append(all, n) })
		for _, n := range all[1:] {
			if strings.Contains(n.field(), ".initial.value") { // the schema does not look into a value
				continue
			}
			was, siblings := *n, n.parent.children
			if n.kind == object {
				n.add("surprise", &node{kind: number, text: "7"})
				agree("a new field in "+n.field(), root)
			}
			n.become(&node{kind: number, text: "1.5"})
			agree("a number for "+n.field(), root)
			*n = was
			n.parent.children = append([]*node(nil), siblings...)
			n.parent.remove(n.name)
			agree("no "+n.field(), root)
			n.parent.children = siblings
		}
	}
}
