package manifest

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// appendYAML writes a mapping in block style. A YAML library would decide by its
// own rules what needs quotes, and ours must hold for every reader.
func appendYAML(out []byte, n *node, indent string) []byte {
	for i, child := range n.children {
		if n.parent == nil && i > 0 {
			out = append(out, '\n')
		}
		if n.kind == list {
			item := appendYAML(nil, child, indent+"  ")
			out = append(append(out, indent+"- "...), item[len(indent)+2:]...)
			continue
		}
		out = append(out, indent+flowKey(child.name, "\n"+indent)+":"...)
		if isBlock(child) {
			out = appendYAML(append(out, '\n'), child, indent+"  ")
		} else {
			out = append(out, " "+flow(child)+"\n"...)
		}
	}
	return out
}

func isBlock(n *node) bool {
	isMapping := func(n *node) bool { return n.kind == object && len(n.children) > 0 }
	return isMapping(n) || n.kind == list && len(n.children) > 0 && !slices.ContainsFunc(n.children, func(item *node) bool { return !isMapping(item) })
}

func flow(n *node) string { return oneLine(n, flow) }

// oneLine spells n in flow style, and its members with inner.
func oneLine(n *node, inner func(*node) string) string {
	switch {
	case n.kind == text && isPlain(n.text):
		return n.text
	case n.kind == text:
		return strconv.Quote(n.text) // Go's escapes are all YAML's too
	case n.kind == number && !decimalPattern.MatchString(n.text):
		return "!!float " + n.text
	case n.kind < list:
		return string(n.reveal())
	}
	parts := make([]string, len(n.children))
	for i, child := range n.children {
		if parts[i] = inner(child); n.kind == object {
			parts[i] = flowKey(child.name, " ") + ": " + parts[i]
		}
	}
	if n.kind == list {
		return "[" + strings.Join(parts, ", ") + "]"
	}
	return "{" + strings.Join(parts, ", ") + "}"
}

// flowKey marks a key that is too long for YAML to know by the colon after it.
func flowKey(name, beforeColon string) string {
	key := flow(textNode(name))
	if len(key) > 1000 {
		return "? " + key + beforeColon
	}
	return key
}

var (
	// A word, a path, a URL or a duration.
	plainPattern    = regexp.MustCompile(`^([A-Za-z_/]([\w./+@#:-]*[\w/])?|(\d+[dhms])+)$`)
	reservedPattern = regexp.MustCompile(`(?i)^(y|n|yes|no|on|off|true|false|null)$`)
)

// isPlain reports whether every YAML reader takes s, with no quotes, for that text.
func isPlain(s string) bool { return plainPattern.MatchString(s) && !reservedPattern.MatchString(s) }
