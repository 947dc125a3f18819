package contract

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

func goList(t *testing.T, args ...string) []string {
	cmd := exec.Command("go", append([]string{"list"}, args...)...)
	cmd.Dir = testenv.Root()
	return strings.Fields(string(expect.Value(cmd.Output())(t)))
}

func TestThePublicPackageNeedsNoOtherModule(t *testing.T) {
	modules := goList(t, "-deps", "-f", "{{with .Module}}{{.Path}}{{end}}", "./watch")
	if len(modules) == 0 {
		t.Fatal("go list names no module, not even ours")
	}
	for _, module := range modules {
		expect.Equal(t, "a module that package watch needs", module, "keyturn")
	}
}

// goNames lists what the public Go packages export, with the types of functions and fields.
func goNames(t *testing.T) (lines []string) {
	for _, file := range goList(t, "-f", `{{range .GoFiles}}{{$.ImportPath}}/{{.}} {{end}}`, "./watch/...") {
		source := expect.Value(parser.ParseFile(token.NewFileSet(), file, read(t, strings.TrimPrefix(file, "keyturn/")), 0))(t)
		add := func(owner string, name *ast.Ident, kind string) {
			if name.IsExported() {
				lines = append(lines, fmt.Sprintf("go %s %s%s %s", filepath.Dir(file), owner, name, kind))
			}
		}
		ast.Inspect(source, func(node ast.Node) bool {
			switch n := node.(type) {
			case *ast.FuncDecl:
				if n.Recv == nil {
					add("", n.Name, typeOf(n.Type))
				} else if owner := typeOf(n.Recv.List[0].Type); ast.IsExported(strings.TrimPrefix(owner, "*")) {
					add(owner+".", n.Name, typeOf(n.Type))
				}
			case *ast.ValueSpec:
				for _, name := range n.Names {
					add("", name, "value")
				}
			case *ast.TypeSpec:
				add("", n.Name, "type")
				if record, ok := n.Type.(*ast.StructType); ok && n.Name.IsExported() {
					for _, field := range record.Fields.List {
						for _, name := range field.Names {
							add(n.Name.Name+".", name, typeOf(field.Type))
						}
					}
				}
			default:
				return true
			}
			return false
		})
	}
	return lines
}

// typeOf leaves out the names of parameters, which are free to change.
func typeOf(expression ast.Expr) string {
	function, ok := expression.(*ast.FuncType)
	if !ok {
		return types.ExprString(expression)
	}
	list := func(fields *ast.FieldList) string {
		var kinds []string
		for i := 0; fields != nil && i < len(fields.List); i++ {
			for range max(len(fields.List[i].Names), 1) {
				kinds = append(kinds, typeOf(fields.List[i].Type))
			}
		}
		return "(" + strings.Join(kinds, ", ") + ")"
	}
	return "func" + list(function.Params) + " " + list(function.Results)
}
