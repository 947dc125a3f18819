package manifest

import (
	"net/url"
	"strings"

	"keyturn/internal/secret"
)

// Change is one field's difference, as text that is safe to show. From is empty
// for a field that is new, and To for one that goes back to its default.
type Change struct {
	Field string `json:"field"`
	From  string `json:"from,omitempty"`
	To    string `json:"to,omitempty"`
}

const sealedText = "(sealed)"

// difference is how an entry differs from what the server has.
type difference struct {
	changes []Change
	// unknown is set if the entry has a credential, which may or may not be the stored one.
	unknown bool
	// masks stand for stored credentials. The orphans among them have none to stand for.
	masks, orphans []*node
}

// compare takes nil for a side that lacks the field.
func (d *difference) compare(field string, want, have *node) {
	switch {
	case want == nil && (have == nil || have.shape.is(kept)):
	case want == nil:
		d.changes = append(d.changes, Change{field, show(have), ""})
	case want.shape.is(sealed):
		d.compareSealed(field, want, have)
	case hasFields(want) && (have == nil || have.kind == want.kind):
		d.compareMembers(field, want, have)
	case !want.equal(have):
		change := Change{field, show(have), show(want)}
		if have != nil && hasReference(want) {
			change.From = "(another value)" // what came from outside the file once may be as private
		}
		d.changes = append(d.changes, change)
	}
}

func (d *difference) compareSealed(field string, want, have *node) {
	if have != nil && have.kind == object && !have.shape.is(sealed) { // a vendor's input that has come from a secret until now
		have = nil
	}
	switch masked := want.reference == nil && want.text == secret.Mask; {
	case masked && have == nil:
		d.orphans = append(d.orphans, want)
	case masked:
		d.masks = append(d.masks, want)
	case have == nil:
		d.changes = append(d.changes, Change{field, "", show(want)})
	default:
		d.unknown = true
	}
}

// hasFields is false for what reads better on one line: a list of words, or the user's own JSON.
func hasFields(n *node) bool {
	s := n.shape
	return s != nil && (s.fields != nil || s.each != nil && (n.kind == object || s.each.fields != nil))
}

func (d *difference) compareMembers(field string, want, have *node) {
	path := func(name string) string {
		if want.kind == list {
			return field + "[" + name + "]"
		}
		return strings.TrimPrefix(field+"."+printable(name), ".")
	}
	if have == nil && len(want.children) == 0 && field != "" {
		d.changes = append(d.changes, Change{field, "", show(want)})
	}
	wants, haves := want.byName(), have.byName()
	for _, child := range want.children {
		d.compare(path(child.name), child, haves[child.name])
	}
	for _, child := range have.all() {
		if wants[child.name] == nil {
			d.compare(path(child.name), nil, child)
		}
	}
}

// touches reports whether a field, or anything in it, differs.
func (d *difference) touches(field string) bool {
	for _, c := range d.changes {
		if rest, ok := strings.CutPrefix(c.Field, field); ok && (rest == "" || rest[0] == '.' || rest[0] == '[') {
			return true
		}
	}
	return false
}

func hasReference(n *node) (found bool) {
	n.walk(func(n *node) { found = found || n.reference != nil })
	return found
}

// show spells a value on one line, without its credentials or what references gave.
func show(n *node) string {
	switch {
	case n == nil:
		return ""
	case n.reference != nil:
		return n.reference.String()
	case n.shape.is(sealed):
		return sealedText
	case n.shape.is(private):
		if u, err := url.Parse(n.text); err == nil {
			return printable(u.Scheme + "://" + u.Host + "/...")
		}
		return sealedText
	}
	return oneLine(n, show)
}
