package definition

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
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
func FromJSON(text []byte) (*Definition, error) { return decode(text, nil) }

// Parse is FromJSON for YAML, of which JSON is a part. Its problems have line numbers.
func Parse(source []byte) (*Definition, error) {
	text, lines, err := toJSON(source)
	if err != nil {
		return nil, err
	}
	return decode(text, lines)
}

// ToJSON returns a YAML definition as the strategy's setting has it, unchecked.
func ToJSON(source []byte) (json.RawMessage, error) {
	text, _, err := toJSON(source)
	return text, err
}

func decode(text []byte, lines map[string]int) (*Definition, error) {
	var d Definition
	var problems Problems
	if err := secret.DecodeStrict(text, &d); err != nil {
		problems = Problems{undecodable(err)}
	} else if problems = d.check(); len(problems) == 0 {
		return &d, nil
	}
	for i, p := range problems {
		for field := p.Field; problems[i].Line == 0 && field != ""; field = field[:max(strings.LastIndexAny(field, ".["), 0)] {
			problems[i].Line = lines[field]
		}
	}
	return nil, fault.Invalid.Errorf("%w", problems)
}

// undecodable joins the fields that a step or the inputs have put in front of an error.
func undecodable(err error) (p Problem) {
	outer := regexp.MustCompile(`^((?:create|revoke|inputs)(?:\[\d+\])?): (\S+: )`)
	joined := strings.Replace(outer.ReplaceAllString(err.Error(), "$1.$2"), ".[", "[", 1)
	p.Field, p.Message = fault.FieldOf(errors.New(joined))
	return p
}

func toJSON(source []byte) (json.RawMessage, map[string]int, error) {
	if len(source) > settings.MaxBytes {
		return nil, nil, fault.Invalid.Errorf("%w", Problems{{Message: "a definition may have up to 32 KiB"}})
	}
	var document yaml.Node
	if err := yaml.Unmarshal(source, &document); err != nil || len(document.Content) == 0 {
		p := Problem{Message: "there is no definition here"}
		if load, ok := errors.AsType[*yaml.LoadError](err); ok {
			p = Problem{Line: load.Mark.Line, Message: "not valid YAML: " + load.Message + "; text that holds ${...} needs quotes inside { }"}
		}
		return nil, nil, fault.Invalid.Errorf("%w", Problems{p})
	}
	w := jsonWriter{lines: map[string]int{}}
	if w.write("", document.Content[0], 0); w.problems != nil {
		return nil, nil, fault.Invalid.Errorf("%w", w.problems)
	}
	return w.text, w.lines, nil
}

// jsonWriter turns YAML into JSON in the order in which it is written, and notes each field's line.
type jsonWriter struct {
	text     []byte
	lines    map[string]int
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
	case n.Kind == yaml.AliasNode:
		w.write(at, n.Alias, depth+1)
	case n.Kind == yaml.MappingNode:
		w.text = append(w.text, '{')
		for i := 0; i < len(n.Content); i += 2 {
			key := n.Content[i]
			field := strings.TrimPrefix(at+"."+key.Value, ".")
			w.lines[field], w.text = key.Line, fmt.Appendf(w.text, "%s%s:", ","[:min(i, 1)], settings.Encode(key.Value))
			w.write(field, n.Content[i+1], depth+1)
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
	case n.Style == 0 && json.Valid([]byte(n.Value)): // a number, true, false or null
		w.text = append(w.text, n.Value...)
	default:
		w.text = append(w.text, settings.Encode(n.Value)...)
	}
}
