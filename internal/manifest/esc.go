package manifest

import (
	"context"
	"slices"
	"strings"

	"keyturn/internal/secret"
)

const (
	escRotator   = "fn::rotate::external"
	escProvider  = "fn::open::external"
	escPostgres  = "fn::rotate::postgres"
	escMySQL     = "fn::rotate::mysql"
	escSecret    = "fn::secret"
	escVariables = "environmentVariables"
)

// environment is a Pulumi ESC file on its way to being secrets.
type environment struct {
	checker
	file *File
	// members are the future secrets, in the file's order.
	members []*member
	// values and variables hold them by name. A reference tells the two apart, and a path does not.
	values, variables scope
	imports           []escImport
	// others holds the environments that the file mentions. They are read from the server.
	others map[secret.Path]scope
}

// scope holds an environment's secrets, by their names below its prefix.
type scope map[string]*member

// member is one secret of an environment.
type member struct {
	name string
	path secret.Path
	// value is nil for a secret of another environment.
	value *node
	// output is the key under which ESC gives a function's result: "current" or "response".
	output string
	// isTemplate marks one whose value is text, whatever it is made from.
	isTemplate bool
}

// readEnvironment turns the values of a Pulumi ESC environment into secrets. If it
// mentions other environments, the last step waits for the plan.
func (f *File) readEnvironment(root *node) problems {
	e := &environment{checker: checker{literal: true}, file: f, values: scope{}, variables: scope{}, others: map[secret.Path]scope{}}
	for _, n := range root.children {
		if n.name != "values" && n.name != "imports" {
			e.addName(n, "is not supported: of an ESC environment, Keyturn takes imports and values")
		}
	}
	values := root.get("values")
	switch {
	case values != nil && values.kind != object:
		e.add(values, "must be a mapping of names to values")
	case f.prefix == "":
		e.addName(root.children[0], "an ESC environment does not say where its secrets go: add --prefix PROJECT/ENVIRONMENT")
	default:
		e.readImports(root.get("imports"))
		for _, value := range values.all() {
			value.walk(e.checkExpression)
			e.split(value.name, value)
		}
	}
	switch {
	case len(e.problems) > 0:
	case len(e.others) == 0:
		e.makeSecrets(nil)
	default:
		f.finish = func(ctx context.Context, s *server) (problems, error) {
			inherited, err := e.inherit(ctx, s)
			if err == nil && len(e.problems) == 0 {
				e.makeSecrets(inherited)
			}
			return e.problems, err
		}
	}
	return e.problems
}

// checkExpression takes the wrapper off a secret, and refuses the functions that mean nothing here.
func (e *environment) checkExpression(n *node) {
	switch call := callIn(n); {
	case call == nil:
		e.noteEnvironments(n)
	case len(n.children) > 1:
		e.addName(call, "must be the only key of its mapping")
	case call.name == escSecret && call.get("ciphertext") != nil:
		e.addName(call, "is encrypted, and only Pulumi can read it: print the file with esc env get ENVIRONMENT --definition --show-secrets")
	case call.name == escSecret && (call.kind == null || call.kind >= list || strings.Contains(strings.ReplaceAll(call.text, "$$", ""), "${")):
		e.addName(call, "must be a string with no ${...}; text that begins with # needs quotes")
	case call.name == escSecret:
		n.become(textNode(call.text))
		n.bare, n.confidential = call.bare, true
	case !slices.Contains([]string{escRotator, escProvider, escPostgres, escMySQL}, call.name):
		e.addName(call, "is not supported: of ESC's functions, Keyturn takes %s, %s, %s, %s and %s", escSecret, escRotator, escPostgres, escMySQL, escProvider)
	}
}

func callIn(n *node) *node {
	for _, child := range n.all() {
		if strings.HasPrefix(child.name, "fn::") {
			return child
		}
	}
	return nil
}

// expressionIn returns the first thing in n that ESC would evaluate.
func expressionIn(n *node) (found *node) {
	n.walk(func(n *node) {
		if found == nil && (strings.HasPrefix(n.name, "fn::") || hasAccess(n)) {
			found = n
		}
	})
	return found
}

// split makes a folder of a mapping that holds an expression, since a template or
// a rotator is a whole secret. Any other value is one secret.
func (e *environment) split(name string, n *node) {
	switch expression := expressionIn(n); {
	case name == escVariables && (n.kind == null || n.kind == object && callIn(n) == nil):
		for _, variable := range n.children {
			if !namePattern.MatchString(variable.name) {
				e.addName(variable, "keyturn run could not keep this name: use letters, digits and _, and no digit first")
			}
			e.declare(e.variables, variable.name, variable)
		}
	case name == escVariables:
		e.add(n, "must be a mapping of names to values")
	case expression != nil && n.kind == object && callIn(n) == nil:
		for _, child := range n.children {
			e.split(name+"/"+child.name, child)
		}
	default:
		e.declare(e.values, name, n)
	}
}

func (e *environment) declare(in scope, name string, n *node) {
	m := &member{name: name, path: e.file.prefix.Join(name), value: n, isTemplate: hasAccess(n)}
	if call := callIn(n); call != nil {
		if m.output = "current"; call.name == escProvider {
			m.output = "response"
		}
	} else if inner := expressionIn(n); inner != nil && inner != n {
		e.add(inner, "a list, or a variable's mapping, cannot hold ${...} or a function: give this a name of its own in values")
	}
	if in[name] != nil {
		e.addName(n, "would be the secret %s, as line %d is: rename one", printable(string(m.path)), in[name].value.nameAt.line)
	}
	in[name], e.members = m, append(e.members, m)
}

func (e *environment) makeSecrets(inherited []*member) {
	// Every reference is followed before any node is moved into an entry.
	templates := map[*member]*node{}
	for _, m := range e.members {
		if call := callIn(m.value); call != nil {
			e.fillInputs(call)
		} else if hasAccess(m.value) {
			templates[m] = e.template(m.value)
		}
	}
	own := slices.DeleteFunc(slices.Clone(e.members), func(m *member) bool { return e.repeats(m, templates[m]) })
	if len(e.problems) > 0 {
		return
	}
	for _, m := range own {
		e.file.add(m.name, e.secret(m, templates[m]), &e.problems)
	}
	for _, m := range inherited {
		entry := standIn(m.value).add("template", &node{kind: text, text: "${/" + string(m.path) + "}", at: m.value.at})
		e.check(entry, secretShape(e.file.kinds))
		e.file.add(m.name, &wanted{entry: entry, partial: true, onConflict: replace}, &e.problems)
	}
}

// repeats reports whether m is a variable that has the name, and so the path, of a value.
func (e *environment) repeats(m *member, template *node) bool {
	other := e.values[m.name]
	if other == nil || other == m {
		return false
	}
	if template.str() != "${"+m.name+"}" && !m.value.equal(other.value) {
		e.addName(m.value, "would be the secret %s, as the value on line %d is: rename that value", m.path, other.value.nameAt.line)
	}
	return true
}

func (e *environment) secret(m *member, template *node) *wanted {
	w := &wanted{entry: standIn(m.value), partial: true}
	entry, before := secretShape(e.file.kinds), len(e.problems)
	m.value.walk(func(n *node) { w.unescapeDollars(n, template != nil) })
	switch call := callIn(m.value); {
	case template != nil:
		w.entry.add("template", template)
		w.onConflict = replace
	case call == nil:
		w.entry.add("initial", within("value", m.value))
		if w.onConflict = replace; w.value().kind == null {
			e.addName(w.entry, "is empty: give a value, or remove it; text that begins with # needs quotes")
		}
	case call.name == escProvider:
		e.check(call, named(entry.fields, "source"))
		w.entry.add("source", call)
	case call.name == escRotator:
		e.externalRotator(w, call, entry)
	default:
		e.databaseRotator(w, call)
	}
	if top, _, _ := strings.Cut(m.name, "/"); top == "files" {
		w.notes = append(w.notes, "ESC writes each of files to a temporary file, and keyturn run does not; keyturn agent writes files")
	}
	if len(e.problems) == before {
		e.check(w.entry, entry)
		e.checkSealed(w.entry)
	}
	return w
}

// unescapeDollars reads $$ as ESC does in a text with $${. In any other it has always been two characters here.
func (w *wanted) unescapeDollars(n *node, inTemplate bool) {
	const dollars = "$$ is kept as two characters; if it was an escape in ESC, write one"
	switch {
	case inTemplate:
	case strings.Contains(n.text, "$${"):
		n.text, n.spelling, n.bare = strings.ReplaceAll(n.text, "$$", "$"), "", false
	case strings.Contains(n.text, "$$") && !slices.Contains(w.notes, dollars):
		w.notes = append(w.notes, dollars)
	}
}

// checkSealed keeps what fn::secret marked out of the settings that anybody can list.
func (e *environment) checkSealed(entry *node) {
	entry.walk(func(n *node) {
		if n.confidential && !n.shape.is(sealed) {
			e.add(n, "is marked with fn::secret, and Keyturn would store it unsealed here: remove it, or the mark")
		}
	})
}

// standIn returns an empty entry that takes n's place in messages.
func standIn(n *node) *node {
	return &node{kind: object, parent: n.parent, name: n.name, at: n.at, nameAt: n.nameAt}
}

func within(name string, n *node) *node {
	if n == nil {
		return nil
	}
	return standIn(n).add(name, n)
}
