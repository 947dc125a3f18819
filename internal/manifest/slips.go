package manifest

import (
	"regexp"
	"slices"
)

// A manifest expands no variable, and curly quotes are not quotes to it. Text that
// has them is valid, and is most often a mistake.
var (
	onlyVariablePattern = regexp.MustCompile(`^\$\{([A-Za-z_]\w*(:?[-?][^}]*)?|\{.*\})\}$`)
	variablePattern     = regexp.MustCompile(`\$\{([A-Z_][A-Z\d_]*[}:]|\{)|^\$[A-Z_][A-Z\d_]*$|^\$\{\w+\}`)
	curlyPattern        = regexp.MustCompile(`^[“”„‘’‚«].*[“”‘’»]$`)
)

// checkSlips refuses a value that is about to be stored, if it has no quotes and is
// nothing but such a mistake. A file whose secrets have their values is never refused for this.
func (p *planner) checkSlips(value *node) {
	value.walk(func(n *node) {
		switch {
		case !n.bare:
		case onlyVariablePattern.MatchString(n.text):
			p.add(n, "variables are not expanded: write {$env: NAME} for an environment variable, use template for another secret, or put it in quotes to store this text")
		case curlyPattern.MatchString(n.text):
			p.add(n, `is in curly quotes, which would be stored with it: use plain ones, " or '`)
		}
	})
}

// doubts returns a note for each field of an entry that may have such a mistake.
func doubts(entry *node) (notes []string) {
	var visit func(n *node)
	visit = func(n *node) {
		switch {
		case n.reference != nil || n.shape.is(templated):
			return
		case variablePattern.MatchString(n.text):
			notes = append(notes, n.label()+"is stored as written, and its $ is not expanded; {$env: NAME} gives an environment variable")
		case curlyPattern.MatchString(n.text):
			notes = append(notes, n.label()+"is stored with its curly quotes")
		}
		for _, child := range n.children {
			visit(child)
		}
	}
	visit(entry)
	return slices.Clip(notes[:min(len(notes), mostProblems)])
}
