package manifest

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"keyturn/internal/secret"
)

// anything is the kind of a shape that takes any JSON value.
const anything = null

// shape says what may be written at one place. The parser, the difference and
// the JSON Schema all follow from the shapes, so they cannot disagree.
type shape struct {
	kind kind
	name string
	doc  string

	// fields are an object's members. With each, the user names them instead.
	fields []*shape
	each   *shape
	// variants are further fields, of which the member called tag picks one set.
	variants []*shape
	tag      string
	// depending gives a variant's fields, where they depend on what is written in them.
	depending func(n *node) []*shape

	choices []string
	// tidy checks a text, and returns it as the server spells it.
	tidy func(string) (string, error)
	// order sorts a list that the server keeps as a set.
	order func(a, b string) int
	// fallback is the JSON of the default, which is the same as leaving the field out.
	fallback string
	// serverDefault is only for the schema: a field that has this value is still sent and exported.
	serverDefault json.RawMessage

	traits
}

type traits uint

const (
	required traits = 1 << iota
	// sealed is a value that the server encrypts, and that is never shown.
	sealed
	// referred must be a reference, or the mask: it may not be written in the file.
	referred
	// kept stays as the server has it when it is left out.
	kept
	// commas is a list that may be one string with commas.
	commas
	// private is readable through the API, and yet not for a CI log.
	private
	// templated is text in which ${...} is Keyturn's own, and names a secret, a key or an input.
	templated
	// postponed cannot be checked until a reference beside it has been resolved.
	postponed
	// logsIn is a vendor's secret input that names a secret.
	logsIn
)

func (s *shape) is(t traits) bool { return s != nil && s.traits&t != 0 }

// fieldsFor returns the members that n may have, or false if its tag names no variant.
func (s *shape) fieldsFor(n *node) ([]*shape, bool) {
	variant := named(s.variants, strings.ToLower(n.get(s.tag).str()))
	if variant == nil {
		return s.fields, s.tag == ""
	}
	if variant.depending != nil {
		return slices.Concat(s.fields, variant.depending(n)), true
	}
	return slices.Concat(s.fields, variant.fields), true
}

func named(shapes []*shape, name string) *shape {
	for _, s := range shapes {
		if s.name == name {
			return s
		}
	}
	return nil
}

func namesOf(shapes []*shape) (names []string) {
	for _, s := range shapes {
		names = append(names, s.name)
	}
	return names
}

// checker holds nodes against shapes, and leaves them in the server's spelling.
type checker struct {
	problems
	// literal is for what does not come from a manifest, where $ means nothing.
	literal bool
}

func (c *checker) check(n *node, s *shape) {
	if n.shape = s; !c.literal && (s.is(postponed) || c.takeReference(n)) {
		return
	}
	switch s.kind {
	case text:
		c.text(n, s)
	case number:
		c.whole(n)
	case boolean:
		c.onOff(n)
	case list:
		c.list(n, s)
	case object:
		c.object(n, s)
	default:
		c.free(n, s)
	}
	if s.is(referred) && !c.literal && n.text != secret.Mask {
		c.add(n, "is a credential, which does not belong in the file: write {$env: NAME}, {$file: PATH} or {$secret: PATH}")
	}
}

// whole also takes "5432" and 5432.0, as the field leaves no doubt of what they mean.
// It refuses 010, which some readers take for eight.
func (c *checker) whole(n *node) {
	digits := strings.TrimSuffix(n.text, ".0")
	if _, err := strconv.ParseInt(digits, 10, 32); err != nil || !decimalPattern.MatchString(digits) {
		c.add(n, "must be a whole number, with no leading zero")
		return
	}
	n.become(&node{kind: number, text: digits})
}

func (c *checker) onOff(n *node) {
	switch strings.ToLower(n.text) {
	case "true", "yes", "on":
		n.become(&node{kind: boolean, text: "true"})
	case "false", "no", "off":
		n.become(&node{kind: boolean, text: "false"})
	default:
		c.add(n, "must be true or false")
	}
}

func (c *checker) text(n *node, s *shape) {
	if n.kind != text && (!n.bare || n.kind == null) {
		c.add(n, "must be a string")
		return
	}
	n.kind = text
	if s.tidy != nil {
		tidied, err := s.tidy(n.text)
		if err != nil {
			c.add(n, "%v", err)
			return
		}
		n.text, n.spelling = tidied, ""
	}
	if s.choices != nil && !slices.Contains(s.choices, n.text) {
		c.add(n, "must be one of %s", strings.Join(s.choices, ", "))
	}
}

func (c *checker) list(n *node, s *shape) {
	if s.is(commas) && n.kind == text {
		parts := &node{kind: list}
		for part := range strings.SplitSeq(n.text, ",") {
			parts.add("", textNode(strings.TrimSpace(part)))
		}
		n.become(parts)
	}
	if n.kind != list {
		c.add(n, "must be a list, such as [a, b]")
		return
	}
	if s.is(required) && len(n.children) == 0 {
		c.add(n, "must not be empty")
	}
	for _, child := range n.children {
		c.check(child, s.each)
	}
}

func (c *checker) object(n *node, s *shape) {
	if n.kind == null { // an entry with nothing after its name
		n.kind, n.text = object, ""
	}
	if n.kind != object {
		c.add(n, "must be a mapping of names to values")
		return
	}
	if s.each != nil {
		for _, child := range n.children {
			c.unescape(child)
			c.check(child, s.each)
		}
		return
	}
	fields, known := s.fieldsFor(n)
	for _, child := range slices.Clone(n.children) {
		switch field := named(fields, child.name); {
		case field == nil && known:
			c.addName(child, "unknown field: use %s", strings.Join(namesOf(fields), ", "))
		case field == nil:
		case child.kind == null && !field.is(sealed):
			n.remove(child.name)
		default:
			c.check(child, field)
		}
	}
	for _, field := range fields {
		if field.is(required) && n.get(field.name) == nil {
			c.relay(n, missing(field.name))
		}
	}
}

type missing string

func (m missing) Error() string { return string(m) + ": is required" }

// free takes the user's own JSON, in which only references mean anything to us.
func (c *checker) free(n *node, s *shape) {
	if n.kind == null && s.is(sealed) && n.parent.shape != s {
		c.add(n, "is empty: give a value, or remove the field; text that begins with # needs quotes")
	}
	for _, child := range n.children {
		c.unescape(child)
		if child.shape = s; c.literal || !c.takeReference(child) {
			c.free(child, s)
		}
	}
}

// settle brings checked nodes to one form, so that equal settings compare equal:
// sets are sorted, and defaults dropped.
func settle(n *node) {
	for _, child := range n.children {
		settle(child)
	}
	switch s := n.shape; {
	case s == nil:
	case s.order != nil:
		slices.SortFunc(n.children, func(a, b *node) int { return s.order(a.text, b.text) })
		n.children = slices.CompactFunc(n.children, (*node).equal)
		for i, child := range n.children {
			child.name = strconv.Itoa(i)
		}
	case s.fields != nil:
		n.children = slices.DeleteFunc(n.children, func(child *node) bool {
			blank := s.tag != "" && child.kind == text && child.text == "" // which a driver takes for no setting
			return child.shape != nil && (blank || child.shape.fallback != "" && child.shape.fallback == string(child.reveal()))
		})
	}
}
