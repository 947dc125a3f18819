package manifest

import (
	"errors"
	"io"
	"regexp"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v4"
)

var (
	decimalPattern = regexp.MustCompile(`^-?(0|[1-9]\d*)(\.\d+)?$`)
	numberPattern  = regexp.MustCompile(`^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$`)
	// pastedSpacePattern finds a no-break space in an indent, after a dash, or after a key's colon.
	pastedSpacePattern = regexp.MustCompile(`(?m)^[ -]*([\w$./:-]+:)?\x{a0}`)
)

func parseYAML(source string) (*node, error) {
	// YAML's readers differ on whether these end a line, and then drop or fold them.
	if i := strings.IndexFunc(source, isUnsafe); i >= 0 {
		return nil, problemAt(source, i, `there is an invisible control character here: remove it, or write it as "\uXXXX"`)
	}
	if strings.Count(source, ",")+strings.Count(source, "\n") > maxNodes {
		return nil, errors.New(tooMany)
	}
	var root *node
	for documents := yaml.NewDecoder(strings.NewReader(source)); ; {
		var document yaml.Node
		if err := documents.Decode(&document); errors.Is(err, io.EOF) {
			return root, nil
		} else if err != nil {
			return nil, syntaxProblem(err, source)
		}
		n, err := new(yamlReader).value(document.Content[0], 0)
		switch {
		case err != nil:
			return nil, err
		case n.kind == null:
		case root != nil:
			return nil, problem{n.at, "a second YAML document begins here: merge the two, or keep one in each file"}
		default:
			root = n
		}
	}
}

func isUnsafe(r rune) bool {
	return unicode.IsControl(r) && r != '\n' && r != '\t' || strings.ContainsRune("\u2028\u2029\ufeff\ufffe\uffff", r)
}

// syntaxProblem passes on only the messages that cannot quote the file.
func syntaxProblem(err error, source string) error {
	load, ok := errors.AsType[*yaml.LoadError](err)
	if !ok {
		return errors.New("not valid YAML")
	}
	// The reader takes such a key for text, and stumbles only at a later one.
	if at := pastedSpacePattern.FindStringIndex(source); at != nil {
		if p := problemAt(source, at[1]-len(noBreakSpace), pastedSpace); p.at.line <= load.Mark.Line {
			return p
		}
	}
	message := load.Message
	lines := strings.Split(source, "\n")
	line := min(max(load.Mark.Line, 1), len(lines)) - 1
	switch {
	case strings.HasPrefix(strings.TrimLeft(lines[line], " "), "\t"):
		message = "indent with spaces, and not tabs"
	case strings.HasPrefix(lines[line], "```"):
		message = "remove the Markdown fence"
	case strings.Contains(lines[line]+lines[max(line-1, 0)], noBreakSpace):
		message += "; this line or the one before has a no-break space, where YAML needs a plain one"
	case strings.HasPrefix(message, "unknown anchor"):
		message = "no anchor has this name: if it is text that begins with *, put it in quotes"
	case load.Stage != "scanner" && load.Stage != "parser", strings.Contains(message, "YAML tag"):
		message = "if this is text, put it in quotes"
	case strings.Contains(message, "end of stream"), strings.Contains(message, "expected ':'"):
		// An open quote, or a key with no colon, is noticed only further down.
		return problem{position{load.ContextMark.Line, load.ContextMark.Column}, "not valid YAML: " + load.ContextMsg + ", " + message}
	}
	return problem{position{max(load.Mark.Line, 1), max(load.Mark.Column, 1)}, "not valid YAML: " + message}
}

// yamlReader expands aliases into copies, and counts what they come to.
type yamlReader struct{ nodes, bytes int }

func placeOf(y *yaml.Node) position { return position{y.Line, y.Column} }

func (r *yamlReader) value(y *yaml.Node, depth int) (*node, error) {
	n := &node{at: placeOf(y)}
	if err := r.spend(y); err != nil {
		return nil, err
	}
	if depth > maxDepth { // which also ends an alias that holds itself
		return nil, problem{n.at, tooDeep}
	}
	switch tagged := y.Style&yaml.TaggedStyle != 0; {
	case y.Kind == yaml.AliasNode:
		return r.value(y.Alias, depth)
	case y.Kind == yaml.ScalarNode:
		return n, scalar(n, y)
	case tagged && y.Tag != "!!map" && y.Tag != "!!seq":
		return nil, problem{n.at, "tags are not supported here: remove it"}
	case y.Kind == yaml.MappingNode:
		n.kind = object
		return n, r.members(n, y, depth+1)
	}
	n.kind = list
	for _, item := range y.Content {
		child, err := r.value(item, depth+1)
		if err != nil {
			return nil, err
		}
		n.add("", child)
	}
	return n, nil
}

func (r *yamlReader) spend(y *yaml.Node) error {
	r.nodes, r.bytes = r.nodes+1, r.bytes+len(y.Value)
	switch {
	case r.nodes > maxNodes:
		return problem{placeOf(y), tooMany}
	case r.bytes > MaxBytes:
		return problem{placeOf(y), "the file is too large with its aliases expanded: the limit is 16 MiB"}
	}
	return nil
}

func (r *yamlReader) members(n *node, y *yaml.Node, depth int) error {
	seen := keys{}
	var merged []*node
	for i := 0; i < len(y.Content); i += 2 {
		key := y.Content[i]
		if key.Kind != yaml.ScalarNode {
			return problem{placeOf(key), "a key must be text: if this is a value that begins with { or [, put it in quotes"}
		}
		if key.Style == 0 && strings.Contains(key.Value, noBreakSpace) {
			return problem{placeOf(key), pastedSpace}
		}
		if err := errors.Join(r.spend(key), seen.note(key.Value, placeOf(key))); err != nil {
			return err
		}
		child, err := r.value(y.Content[i+1], depth)
		switch {
		case err != nil:
			return err
		case key.Value != "<<" || key.Style != 0:
			child.nameAt = placeOf(key)
			n.add(key.Value, child)
		case child.kind == list:
			merged = child.children
		default:
			merged = []*node{child}
		}
	}
	return merge(n, merged, seen)
}

// merge adds the members that n lacks, as the key << asks.
func merge(n *node, sources []*node, seen keys) error {
	for _, source := range sources {
		if source.kind != object {
			return problem{source.at, "<< takes a mapping, or a list of them"}
		}
		for _, child := range source.children {
			if seen.note(child.name, child.nameAt) == nil {
				n.add(child.name, child)
			}
		}
	}
	return nil
}

// scalar takes a bare word for text unless every reader agrees on what else it
// is, so 007, no, 1e3 and a date stay as written. A number keeps its digits.
func scalar(n *node, y *yaml.Node) error {
	n.kind, n.text, n.bare = text, y.Value, y.Style == 0
	switch tagged := y.Style&yaml.TaggedStyle != 0; {
	case tagged && (y.Tag == "!!int" || y.Tag == "!!float") && numberPattern.MatchString(y.Value):
		n.kind = number
	case tagged && y.Tag != "!!str":
		return problem{n.at, "this tag is not supported: if it is text that begins with !, put it in quotes"}
	case !n.bare:
	case strings.Contains(y.Value, noBreakSpace):
		return problem{n.at, pastedSpace}
	case y.Value == "" && y.Anchor != "":
		return problem{n.at, "this anchor has no value: if it is text that begins with &, put it in quotes"}
	case y.Value == "" || y.Value == "~" || y.Value == "null":
		n.kind = null
	case y.Value == "true" || y.Value == "false":
		n.kind = boolean
	case decimalPattern.MatchString(y.Value):
		n.kind = number
	}
	return nil
}
