package definition

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
)

// Problem is one mistake in a definition.
type Problem struct {
	// Field is a path such as create[1].body.name, or "" if the text could not be read.
	Field string
	// Line counts from 1, and is 0 if the definition was not given as text.
	Line    int
	Message string
}

func (p Problem) String() string {
	text := strings.TrimPrefix(p.Field+": "+p.Message, ": ")
	if p.Line > 0 {
		text = fmt.Sprintf("line %d: %s", p.Line, text)
	}
	return text
}

// Problems is the error of a definition that cannot be used.
type Problems []Problem

func (problems Problems) Error() string {
	lines := make([]string, len(problems))
	for i, p := range problems {
		lines[i] = p.String()
	}
	return strings.Join(lines, "; ")
}

// FromJSON reads and checks a definition. Its error is of the kind [fault.Invalid], and wraps [Problems].
func FromJSON(text []byte) (*Definition, error) {
	d, problems := decode(text)
	if d != nil {
		problems = d.check()
	}
	return orProblems(d, problems)
}

// maxUndecodable bounds the fields that are set aside to look for further problems.
const maxUndecodable = 20

// Parse is FromJSON for YAML, of which JSON is a part. It gives all the problems, in the order of their lines.
func Parse(source []byte) (*Definition, error) {
	root, problems := load(source)
	if problems != nil {
		return orProblems(nil, problems)
	}
	var d *Definition
	lines, setAside := map[string]int{}, map[string]bool{}
	for d == nil && len(setAside) < maxUndecodable {
		w := jsonWriter{lines: lines, without: setAside}
		if w.write("", root, 0); w.problems != nil {
			return orProblems(nil, w.problems)
		}
		var found Problems
		if d, found = decode(w.text); d == nil && setAside[found[0].Field] {
			break
		} else if d == nil {
			problems, setAside[found[0].Field] = append(problems, found...), true
		}
	}
	if d != nil {
		problems = append(problems, slices.DeleteFunc(d.check(), func(p Problem) bool { return setAside[p.Field] })...)
	}
	for i, p := range problems {
		field := p.Field
		for lines[field] == 0 && field != "" {
			field = field[:max(strings.LastIndexAny(field, ".["), 0)]
		}
		problems[i].Line = lines[field]
	}
	slices.SortStableFunc(problems, func(a, b Problem) int { return a.Line - b.Line })
	return orProblems(d, problems)
}

// ToJSON returns a YAML definition as the strategy's setting has it, unchecked.
func ToJSON(source []byte) (json.RawMessage, error) {
	root, problems := load(source)
	w := jsonWriter{lines: map[string]int{}, problems: problems}
	if problems == nil {
		w.write("", root, 0)
	}
	_, err := orProblems(nil, w.problems)
	return w.text, err
}

func orProblems(d *Definition, problems Problems) (*Definition, error) {
	if len(problems) > 0 {
		return nil, fault.Invalid.Errorf("%w", problems)
	}
	return d, nil
}

// decode returns an unchecked definition, or else its first problem.
func decode(text []byte) (*Definition, Problems) {
	var d Definition
	if err := secret.DecodeStrict(text, &d); err != nil {
		return nil, Problems{undecodable(err)}
	}
	return &d, nil
}

// undecodable joins the fields that a step or the inputs have put in front of an error.
func undecodable(err error) (p Problem) {
	outer := regexp.MustCompile(`^((?:create|revoke|inputs)(?:\[\d+\])?): (\S+: )`)
	joined := strings.Replace(outer.ReplaceAllString(err.Error(), "$1.$2"), ".[", "[", 1)
	p.Field, p.Message = fault.FieldOf(errors.New(joined))
	return p
}

func load(source []byte) (*yaml.Node, Problems) {
	if len(source) > settings.MaxBytes {
		return nil, Problems{{Message: "a definition may have up to 32 KiB"}}
	}
	var document yaml.Node
	err := yaml.Unmarshal(source, &document)
	if failure, ok := errors.AsType[*yaml.LoadError](err); ok {
		return nil, Problems{whyNotYAML(string(source), failure)}
	} else if err != nil || len(document.Content) == 0 {
		return nil, Problems{{Message: "there is no definition here"}}
	}
	return document.Content[0], nil
}

// A no-break space and curly quotes come with text that is copied from a web page or a word processor.
const (
	noBreakSpace = "\u00a0"
	pastedSpace  = "there is a no-break space here: replace it with a plain one, or put the text in quotes"
	pastedQuotes = `there are curly quotes here: use plain ones, " or '`
)

var curlyQuoted = regexp.MustCompile(`^[“”„‘’‚«]`)

// whyNotYAML names the likely cause, which the parser's own words seldom do.
func whyNotYAML(source string, failure *yaml.LoadError) Problem {
	for _, cause := range [][2]string{
		{`(?m)^\s*` + "```", "remove the Markdown fence"},
		{`(?m)^ *\t`, "there is a tab here, and YAML is indented with spaces"},
		{noBreakSpace, pastedSpace},
		{`[:,\[] *[“„‘«]`, pastedQuotes},
	} {
		if at := regexp.MustCompile(cause[0]).FindStringIndex(source); at != nil {
			if line := strings.Count(source[:at[1]], "\n") + 1; line <= failure.Mark.Line+1 {
				return Problem{Line: line, Message: "not valid YAML: " + cause[1]}
			}
		}
	}
	return Problem{Line: failure.Mark.Line, Message: "not valid YAML: " + failure.Message + "; text that holds ${...} needs quotes inside { }"}
}

// jsonWriter turns YAML into JSON in the order in which it is written, and notes each field's line.
type jsonWriter struct {
	text     []byte
	lines    map[string]int
	without  map[string]bool
	problems Problems
}

func (w *jsonWriter) write(at string, n *yaml.Node, depth int) {
	if w.lines[at] == 0 {
		w.lines[at] = n.Line
	}
	switch {
	case w.problems != nil:
	case depth > secret.MaxDepth || len(w.text) > settings.MaxBytes: // as with an alias that holds itself
		w.problems = Problems{{Line: n.Line, Message: "it is too deep or too large, with its aliases expanded"}}
	case n.Style == 0 && strings.Contains(n.Value, noBreakSpace):
		w.problems = Problems{{Line: n.Line, Message: pastedSpace}}
	case n.Style == 0 && curlyQuoted.MatchString(n.Value):
		w.problems = Problems{{Line: n.Line, Message: pastedQuotes}}
	case n.Kind == yaml.AliasNode:
		w.write(at, n.Alias, depth+1)
	case n.Kind == yaml.MappingNode:
		w.text = append(w.text, '{')
		for i, comma := 0, ""; i < len(n.Content); i += 2 {
			key := n.Content[i]
			field := strings.TrimPrefix(at+"."+key.Value, ".")
			if w.lines[field] = key.Line; strings.Contains(key.Value, noBreakSpace) && key.Style == 0 {
				w.write(field, key, depth+1) // which refuses it
			} else if !w.without[field] {
				w.text, comma = fmt.Appendf(w.text, "%s%s:", comma, settings.Encode(key.Value)), ","
				w.write(field, n.Content[i+1], depth+1)
			}
		}
		w.text = append(w.text, '}')
	case n.Kind == yaml.SequenceNode:
		w.text = append(w.text, '[')
		for i, item := range n.Content {
			w.text = append(w.text, ","[:min(i, 1)]...)
			w.write(fmt.Sprintf("%s[%d]", at, i), item, depth+1)
		}
		w.text = append(w.text, ']')
	case n.Style == 0 && (n.Value == "" || n.Value == "~"):
		w.text = append(w.text, "null"...)
	case n.Style == 0 && slices.Contains([]string{"True", "TRUE", "False", "FALSE", "Null", "NULL"}, n.Value):
		w.text = append(w.text, strings.ToLower(n.Value)...)
	case n.Style == 0 && json.Valid([]byte(n.Value)): // a number, true, false or null
		w.text = append(w.text, n.Value...)
	default:
		w.text = append(w.text, settings.Encode(n.Value)...)
	}
}
