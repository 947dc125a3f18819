package manifest

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"keyturn/internal/secret"
)

const (
	// maxDepth leaves room for the deepest value, inside the manifest's own levels.
	maxDepth = secret.MaxDepth + 8
	// maxNodes bounds memory, which a file of tiny items would fill long before 16 MiB.
	maxNodes = 2_000_000

	tooMany = "the file has too many values: the limit is 2 million, with aliases expanded"
	tooDeep = "this is nested too deeply: the depth limit is 64"
)

// jsonReader exists because JSON is not quite YAML: tabs, long keys and
// surrogate escapes differ.
type jsonReader struct {
	*cursor
	tokens *json.Decoder
	nodes  int
}

func parseJSON(source string) (*node, error) {
	if syntax, bad := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(source), new(json.RawMessage))); bad {
		// The decoder's own message quotes the character.
		return nil, problemAt(source, max(int(syntax.Offset)-1, 0), "not valid JSON: look for a comment, or a missing or extra comma, quote or bracket")
	}
	r := &jsonReader{cursor: newCursor(source), tokens: json.NewDecoder(strings.NewReader(source))}
	r.tokens.UseNumber()
	return r.value(0)
}

// token returns the next token of a text that is known to be valid.
func (r *jsonReader) token() (token json.Token, spelling string, at position) {
	start := int(r.tokens.InputOffset())
	token, _ = r.tokens.Token()
	end := int(r.tokens.InputOffset())
	spelling = strings.TrimLeft(r.text[start:end], " \t\r\n,:")
	return token, spelling, r.moveTo(end - len(spelling))
}

func (r *jsonReader) value(depth int) (*node, error) {
	token, spelling, at := r.token()
	n := &node{text: spelling, at: at}
	if r.nodes++; r.nodes > maxNodes {
		return nil, problem{at, tooMany}
	}
	switch token := token.(type) {
	case string:
		n.kind, n.text, n.spelling = text, token, spelling
	case json.Number:
		n.kind = number
	case bool:
		n.kind = boolean
	case json.Delim:
		if n.kind, n.text = list, ""; token == '{' {
			n.kind = object
		}
		return n, r.members(n, depth+1)
	}
	return n, nil
}

func (r *jsonReader) members(n *node, depth int) error {
	if depth > maxDepth {
		return problem{n.at, tooDeep}
	}
	seen := keys{}
	for r.tokens.More() {
		var name string
		var nameAt position
		if n.kind == object {
			token, _, at := r.token()
			name, _ = token.(string)
			if err := seen.note(name, at); err != nil {
				return err
			}
			nameAt = at
		}
		child, err := r.value(depth)
		if err != nil {
			return err
		}
		child.nameAt = nameAt
		n.add(name, child)
	}
	r.token() // the closing bracket
	return nil
}

// keys refuses a repeated key, of which most readers silently keep the last.
type keys map[string]position

func (k keys) note(name string, at position) error {
	if first, repeated := k[name]; repeated {
		return problem{at, fmt.Sprintf("%s is given twice, first on line %d: keep one", printable(name), first.line)}
	}
	k[name] = at
	return nil
}
