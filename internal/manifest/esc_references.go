package manifest

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"keyturn/internal/secret"
	"keyturn/internal/secret/template"
)

// piece is a part of a string in ESC: plain text, or the names in a ${...}.
type piece struct {
	text   string
	access []string
}

var accessorPattern = regexp.MustCompile(`^(?:\.([^.\[\]{}\s"]+)|\["([^"\\]+)"\])`)

func hasAccess(n *node) bool { return strings.Contains(strings.ReplaceAll(n.text, "$$", ""), "${") }

func parseInterpolation(text string) (pieces []piece, err error) {
	for text != "" {
		switch {
		case strings.HasPrefix(text, "$$"):
			pieces, text = append(pieces, piece{text: "$"}), text[2:]
		case strings.HasPrefix(text, "${"):
			inside, rest, closed := strings.Cut(text[2:], "}")
			access := parseAccess(inside)
			if !closed || access == nil {
				return nil, errors.New(`a reference must be like ${a.b} or ${a["b"]}, and cannot pick an item of a list; write $${ for a plain ${`)
			}
			pieces, text = append(pieces, piece{access: access}), rest
		default:
			end := 1 + strings.IndexByte(text[1:]+"$", '$')
			pieces, text = append(pieces, piece{text: text[:end]}), text[end:]
		}
	}
	return pieces, nil
}

// parseAccess returns nil for a text that is not a run of names.
func parseAccess(text string) (names []string) {
	if !strings.HasPrefix(text, "[") {
		text = "." + text
	}
	for text != "" {
		match := accessorPattern.FindStringSubmatch(text)
		if match == nil {
			return nil
		}
		names, text = append(names, match[1]+match[2]), text[len(match[0]):]
	}
	return names
}

// template returns a string of ESC in Keyturn's template language.
func (e *environment) template(n *node) *node {
	pieces, err := parseInterpolation(n.text)
	var out templateWriter
	for i := 0; err == nil && i < len(pieces); i++ {
		if pieces[i].access == nil {
			out.plain.WriteString(pieces[i].text)
			continue
		}
		var m *member
		var keys []string
		if m, keys, err = e.find(pieces[i].access); err != nil {
			break
		}
		name := "/" + string(m.path)
		if m.path.Dir() == e.folderOf(n) {
			name = m.path.Base()
		}
		err = out.refer(template.Ref{Name: name, Keys: keys})
	}
	if err != nil {
		e.add(n, "%v", err)
	}
	return &node{kind: text, text: out.String(), at: n.at, nameAt: n.nameAt}
}

// folderOf returns the folder of the secret that a value becomes.
func (e *environment) folderOf(n *node) secret.Path {
	name := n.name
	for n = n.parent; n.parent.parent != nil; n = n.parent {
		name = n.name + "/" + name
	}
	return e.file.prefix.Join(strings.TrimPrefix(name, escVariables+"/")).Dir()
}

// find returns the secret that a reference leads to, and the keys within its value.
func (e *environment) find(access []string) (*member, []string, error) {
	scopes, names := []scope{e.values}, access
	switch other, rest := otherEnvironment(access); {
	case access[0] == "context":
		return nil, nil, errors.New("${context...} describes a session of Pulumi, and has no meaning here")
	case other != "":
		scopes, names = []scope{e.others[other]}, rest
	}
	if len(names) > 0 && names[0] == escVariables {
		if names = names[1:]; access[0] == escVariables {
			scopes[0] = e.variables
		}
	}
	if other, _ := otherEnvironment(access); other == "" {
		for _, imported := range slices.Backward(e.imports) {
			if imported.merge {
				scopes = append(scopes, e.others[imported.prefix])
			}
		}
	}
	written := printable("${" + strings.Join(access, ".") + "}")
	for _, s := range scopes {
		for i := range names {
			if m := s[strings.Join(names[:i+1], "/")]; m != nil {
				keys, err := m.keys(names[i+1:])
				if err != nil {
					err = fmt.Errorf("%s %w", written, err)
				}
				return m, keys, err
			}
		}
		for name := range s {
			if strings.HasPrefix(name, strings.Join(names, "/")+"/") {
				return nil, nil, fmt.Errorf("%s is a folder of secrets here, since it holds ${...} or a function: name one of its keys", written)
			}
		}
	}
	return nil, nil, fmt.Errorf("%s is not in this file, or in an environment that it imports; write $${ for a plain ${", written)
}

// keys turns ESC's way into a value into Keyturn's, which has no wrapper around a function's result.
func (m *member) keys(keys []string) ([]string, error) {
	if m.output != "" {
		if len(keys) == 0 || keys[0] != m.output {
			return nil, fmt.Errorf("must go through .%s, which is all of that function's result that a template can use", m.output)
		}
		keys = keys[1:]
	}
	if m.isTemplate && len(keys) > 0 {
		return nil, errors.New("asks for a key of a template, which is text here: name the value that it comes from")
	}
	plain := m.value != nil && expressionIn(m.value) == nil
	n := m.value
	for _, key := range keys {
		if strings.ContainsAny(key, ".|#{}") {
			return nil, errors.New("has a key with one of . | # { }, which a template cannot name")
		}
		if plain && (n.kind != object || n.get(key) == nil) {
			return nil, errors.New("asks for a key that the value does not have")
		}
		n = n.get(key)
	}
	return keys, nil
}
