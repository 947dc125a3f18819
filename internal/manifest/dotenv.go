package manifest

import (
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"

	"keyturn/internal/secret"
	"keyturn/internal/secret/template"
	"keyturn/internal/settings"
)

// Import says where the values of a .env file go.
type Import struct {
	Prefix secret.Path
	// RotationPolicy, unless it is empty, is the name of the one that they all get.
	RotationPolicy string
	// Overwrite replaces a value that differs, unless a rotation made it.
	Overwrite bool
}

var (
	assignmentPattern = regexp.MustCompile(`^(?:export[ \t]+)?([\w.-]+)[ \t]*=`)
	referencePattern  = regexp.MustCompile(`^\$\{(\w[\w.]*)\}`)
	namePattern       = regexp.MustCompile(`^[A-Za-z_]\w*$`)
	// What a shell would make more of: $NAME, $(command), and a second assignment.
	dollarPattern = regexp.MustCompile(`^\$([A-Za-z_]\w*|\()`)
	secondPattern = regexp.MustCompile(`[ \t][A-Za-z_]\w*=`)
	// An apostrophe in a word opens nothing.
	quotedPattern   = regexp.MustCompile(`"(\\.|[^"\\])*"|\B'[^']*'`)
	commentPattern  = regexp.MustCompile(`[ \t]#`)
	documentPattern = regexp.MustCompile(`^(\{|\[\s*([{"]|$)|---|"?[\w$.-]+"?:(\s|$))`)
)

var loginInURL = regexp.MustCompile(`://[^/@]*\$\{[^/@]*@`)

// ParseDotenv reads a .env file. Every value is a string, or a template if it has
// ${NAME}. Some readers expand $NAME too, which turns a password into another, so that only gets a note.
func ParseDotenv(name string, r io.Reader, to Import, kinds settings.Kinds) (*File, error) {
	source, err := ReadText(r)
	if err != nil {
		return nil, inFile(name, err)
	}
	if documentPattern.MatchString(firstStatement(source)) {
		return nil, inFile(name, errors.New("this is JSON or YAML, and not a .env file: use keyturn apply -f FILE --prefix PATH, "+
			"which takes a manifest, or names and their values under the key values"))
	}
	d := &dotenv{cursor: newCursor(source), rest: source, root: &node{kind: object}, first: map[string]*assignment{}}
	for d.skip(" \t\n"); d.rest != ""; d.skip(" \t\n") {
		if d.rest[0] != '#' {
			d.assignment()
		}
		d.line()
	}
	f := &File{name: name, prefix: to.Prefix, kinds: kinds}
	for _, value := range d.root.children {
		w := to.secret(d.first[value.name])
		f.add(w.entry.name, w, &d.problems)
	}
	switch {
	case len(d.problems) > 0:
		return nil, d.namingSpaces(source).in(name)
	case len(f.secrets) == 0:
		return nil, inFile(name, errors.New("the file has no NAME=value line"))
	}
	return f, nil
}

func (to Import) secret(a *assignment) *wanted {
	value := a.node
	w := &wanted{entry: standIn(value), partial: true, onConflict: mention, notes: a.notes}
	if to.Overwrite {
		w.onConflict = replace
	}
	if a.isTemplate {
		value.shape = templateShape()
		w.entry.add("template", value)
		return w
	}
	if to.RotationPolicy != "" {
		w.entry.add("rotation_policy", &node{kind: text, text: to.RotationPolicy, at: value.nameAt})
	}
	w.entry.add("initial", within("value", value))
	return w
}

type dotenv struct {
	*cursor
	problems
	rest  string
	root  *node
	first map[string]*assignment
}

// assignment is one NAME=value, while it is being read.
type assignment struct {
	*node
	value      templateWriter
	isTemplate bool
	notes      []string
}

func (a *assignment) note(text string) {
	if !slices.Contains(a.notes, text) {
		a.notes = append(a.notes, text)
	}
}

func (d *dotenv) here() position { return d.moveTo(len(d.text) - len(d.rest)) }

func (d *dotenv) skip(characters string) { d.rest = strings.TrimLeft(d.rest, characters) }

func (d *dotenv) fail(at position, message string) {
	d.problems = append(d.problems, problem{at, message})
}

// line takes what is left of the line, and leaves its end.
func (d *dotenv) line() string {
	line, _, _ := strings.Cut(d.rest, "\n")
	d.rest = d.rest[len(line):]
	return line
}

func (d *dotenv) assignment() {
	n := &node{kind: text, nameAt: d.here(), parent: d.root}
	a := &assignment{node: n}
	match := assignmentPattern.FindStringSubmatch(d.rest)
	if match == nil {
		d.fail(n.nameAt, "expected NAME=value, with a name of A-Z a-z 0-9 _ - .; a value of several lines needs quotes")
		return
	}
	n.name, d.rest = match[1], d.rest[len(match[0]):]
	spaced := strings.HasPrefix(d.rest, " ") || strings.HasPrefix(d.rest, "\t")
	d.skip(" \t")
	switch n.at = d.here(); {
	case spaced && strings.HasPrefix(d.rest, "#"):
	case startsWithQuote(d.rest):
		d.quoted(a)
	default:
		d.bare(a, d.line(), strings.HasPrefix(match[0], "export ") || strings.HasPrefix(match[0], "export\t"))
	}
	if n.text = a.value.plain.String(); a.isTemplate {
		if loginInURL.MatchString(a.value.String()) {
			a.note("a secret goes into this URL as it is; if it may hold @ / : or #, set the template again with ${NAME|url}")
		}
		n.text = a.value.String()
	}
	if first := d.first[n.name]; first == nil {
		d.first[n.name] = a
		d.root.add(n.name, n)
	} else if first.text != n.text || first.isTemplate != a.isTemplate {
		d.addName(n, "has another value on line %d: keep one", first.nameAt.line)
	}
}

func startsWithQuote(s string) bool { return s != "" && strings.IndexByte("'\"`", s[0]) >= 0 }

// bare reads a value that has no quotes around it.
func (d *dotenv) bare(a *assignment, line string, exported bool) {
	written := commentPattern.Split(line, 2)[0]
	cutsQuotes := slices.ContainsFunc(quotedPattern.FindAllStringIndex(line, -1), func(span []int) bool {
		return span[0] < len(written) && len(written) < span[1]
	})
	switch written = strings.TrimRight(written, " \t"); {
	case strings.Contains(written, noBreakSpace):
		d.add(a.node, pastedSpace)
	case strings.IndexAny(written, "“”„‘’") == 0:
		d.add(a.node, `begins with a curly quote: put the value in plain quotes, " or '`)
	case cutsQuotes:
		d.add(a.node, "a # inside its inner quotes would begin a comment, and cut it short: put quotes around the whole value")
	case exported && secondPattern.MatchString(written):
		d.add(a.node, "a shell would set several variables here: give each its own line, or put the value in quotes")
	case secondPattern.MatchString(written):
		a.note("the rest of its line is one value, though a shell would find another NAME=value in it")
	}
	for i := 0; i < len(written); i++ {
		switch {
		case strings.HasPrefix(written[i:], `\${`):
			d.add(a.node, `readers differ on \${ outside quotes: put the value in single quotes, without the \`)
			return
		case written[i] == '$':
			i += d.dollar(a, written[i:]) - 1
		default:
			a.value.plain.WriteByte(written[i])
		}
	}
}

// dollar reads what begins with a $, and returns its length.
func (d *dotenv) dollar(a *assignment, rest string) int {
	if !strings.HasPrefix(rest, "${") {
		if dollarPattern.MatchString(rest) {
			a.note("its $ is stored as written, though a shell would expand it; write ${NAME} to use another secret, or single quotes to keep it")
		}
		a.value.plain.WriteByte('$')
		return 1
	}
	match := referencePattern.FindStringSubmatch(rest)
	if match == nil {
		d.add(a.node, "only ${NAME} becomes a template, with no default or other operator: put the value in single quotes to keep it as it is")
		return 1
	}
	if err := a.value.refer(template.Ref{Name: match[1]}); err != nil {
		d.add(a.node, "%v", err)
	}
	a.isTemplate = true
	return len(match[0])
}

// quoted reads a value in quotes, which may span lines. It also takes the
// shell's way to put a quote inside single quotes, '\”.
func (d *dotenv) quoted(a *assignment) {
	n, value, quote := a.node, &a.value.plain, d.rest[0]
	for i := 1; i < len(d.rest); i++ {
		switch c, after := d.rest[i], d.rest[i+1:]; {
		case c == '\'' && quote == c && strings.HasPrefix(after, `\''`):
			value.WriteByte(c)
			i += 3
		case c == quote:
			d.rest = after
			if d.skip(" \t"); d.rest != "" && d.rest[0] != '\n' && d.rest[0] != '#' {
				d.fail(d.here(), n.label()+"there is more after the closing quote: use the other kind of quote around the value")
			}
			return
		case quote == '"' && c == '\\' && after != "" && strings.IndexByte(escapes, after[0]) >= 0:
			value.WriteByte(escaped[strings.IndexByte(escapes, after[0])])
			i++
		case quote == '"' && c == '$':
			i += d.dollar(a, d.rest[i:]) - 1
		default:
			value.WriteByte(c)
		}
	}
	d.add(n, "the quote that opens here is never closed")
	d.rest = ""
}

// What may follow a backslash in double quotes, and what each stands for.
const escapes, escaped = "nrt\"\\$`", "\n\r\t\"\\$`"
