package manifest

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"keyturn/internal/settings"
)

type kind int

const (
	null kind = iota
	boolean
	number
	text
	list
	object
)

// node is a JSON value that knows where it was written. A nil one is a member
// that is not there, and may be asked for its members and its text.
type node struct {
	kind kind
	// text is a string's content, or any other scalar as it was written.
	text string
	// spelling is a string's JSON text, if it came from JSON.
	spelling string
	// bare marks a YAML scalar without quotes, which is text where text is wanted.
	bare     bool
	children []*node
	// confidential marks what ESC's fn::secret wrapped.
	confidential bool

	parent *node
	// name is the key in an object, or the index in a list.
	name       string
	at, nameAt position

	// shape is set once the node has been checked against it.
	shape *shape
	// reference is set if the value comes from outside the file. It is never shown.
	reference *reference
}

func textNode(s string) *node { return &node{kind: text, text: s} }

func (n *node) all() []*node {
	if n == nil {
		return nil
	}
	return n.children
}

func (n *node) get(name string) *node {
	for _, child := range n.all() {
		if child.name == name {
			return child
		}
	}
	return nil
}

// str returns a scalar's text, or "" if there is none.
func (n *node) str() string {
	if n == nil {
		return ""
	}
	return n.text
}

func (n *node) strs() (texts []string) {
	for _, child := range n.all() {
		texts = append(texts, child.text)
	}
	return texts
}

// add appends a member, unless it is nil. In a list its name is its index.
func (n *node) add(name string, child *node) *node {
	if child == nil {
		return n
	}
	if n.kind == list {
		name = strconv.Itoa(len(n.children))
	}
	child.name, child.parent = name, n
	n.children = append(n.children, child)
	return n
}

func (n *node) remove(names ...string) {
	n.children = slices.DeleteFunc(n.children, func(child *node) bool { return slices.Contains(names, child.name) })
}

// become gives n another's value, and keeps its place.
func (n *node) become(other *node) {
	n.kind, n.text, n.spelling, n.bare, n.children = other.kind, other.text, other.spelling, false, nil
	for _, child := range other.children {
		child.walk(func(inner *node) { inner.at, inner.nameAt = n.at, n.at })
		n.add(child.name, child)
	}
}

// clone returns a copy that can be moved and changed.
func (n *node) clone() *node {
	twin := *n
	twin.children = nil
	for _, child := range n.children {
		twin.add(child.name, child.clone())
	}
	return &twin
}

// walk visits n, and then all that is in it.
func (n *node) walk(visit func(*node)) {
	if n == nil {
		return
	}
	visit(n)
	for _, child := range n.children {
		child.walk(visit)
	}
}

// follow goes as far as it can along a field such as fields[1].config.
func (n *node) follow(field string) (reached *node, whole bool) {
	for name := range strings.FieldsFuncSeq(field, func(r rune) bool { return strings.ContainsRune(".[]", r) }) {
		if n.get(name) == nil {
			return n, false
		}
		n = n.get(name)
	}
	return n, true
}

// field names n from the top of its file, as in secrets.shop/DB.stores[0].
func (n *node) field() string {
	switch {
	case n.parent == nil:
		return ""
	case n.parent.kind == list:
		return n.parent.field() + "[" + n.name + "]"
	case n.parent.parent == nil:
		return printable(n.name)
	}
	return n.parent.field() + "." + printable(n.name)
}

func (n *node) label() string {
	if n.parent == nil {
		return ""
	}
	return n.field() + ": "
}

// printable quotes a name that could disturb a terminal, or be misread.
func printable(name string) string {
	if name == "" || len(name) > 512 || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return fmt.Sprintf("%.64q", name)
	}
	return name
}

// reveal returns the JSON text, credentials and all, with no digit or key moved.
func (n *node) reveal() json.RawMessage {
	if n == nil {
		return json.RawMessage("null")
	}
	return n.appendJSON(nil)
}

func (n *node) appendJSON(out []byte) []byte {
	switch {
	case n.kind == null:
		return append(out, "null"...)
	case n.kind == text && n.spelling != "":
		return append(out, n.spelling...)
	case n.kind == text:
		return append(out, settings.Encode(n.text)...)
	case n.kind < list:
		return append(out, n.text...)
	}
	brackets := "[]"
	if n.kind == object {
		brackets = "{}"
	}
	out = append(out, brackets[0])
	for i, child := range n.children {
		if i > 0 {
			out = append(out, ',')
		}
		if n.kind == object {
			out = append(append(out, settings.Encode(child.name)...), ':')
		}
		out = child.appendJSON(out)
	}
	return append(out, brackets[1])
}

// equal ignores the order of keys, and how a string is escaped.
func (n *node) equal(other *node) bool {
	if n == nil || other == nil {
		return n == other
	}
	if n.kind != other.kind || n.kind != null && n.text != other.text || len(n.children) != len(other.children) {
		return false
	}
	theirs := other.byName()
	return !slices.ContainsFunc(n.children, func(child *node) bool { return !child.equal(theirs[child.name]) })
}

func (n *node) byName() map[string]*node {
	members := make(map[string]*node, len(n.all()))
	for _, child := range n.all() {
		members[child.name] = child
	}
	return members
}
