package manifest

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"keyturn/internal/client"
	"keyturn/internal/fault"
)

// mostProblems is as many as one error lists.
const mostProblems = 25

// problem is a mistake at one place in a file. Its message never quotes a value.
type problem struct {
	at      position
	message string
}

func (p problem) Error() string { return fmt.Sprintf("%d:%d: %s", p.at.line, p.at.column, p.message) }

// problems gathers a file's mistakes, so that one run reports them all.
type problems []problem

// add reports a value.
func (ps *problems) add(n *node, format string, args ...any) {
	*ps = append(*ps, problem{n.at, n.label() + fmt.Sprintf(format, args...)})
}

// addName reports a member's key.
func (ps *problems) addName(n *node, format string, args ...any) {
	*ps = append(*ps, problem{n.nameAt, n.label() + fmt.Sprintf(format, args...)})
}

// relay reports an error about n at the field that it names.
func (ps *problems) relay(n *node, err error) {
	field, message := fault.FieldOf(err)
	hint := ""
	if refusal, ok := errors.AsType[*client.Error](err); ok && refusal.Hint() != "" {
		hint = "; " + refusal.Hint()
	}
	switch inner, whole := n.follow(field); {
	case whole && inner != n:
		ps.add(inner, "%s%s", message, hint)
	default:
		*ps = append(*ps, problem{cmp.Or(inner.nameAt, inner.at), n.label() + err.Error() + hint})
	}
}

// namingSpaces points out a character on a problem's line that looks like a space, or like nothing.
func (ps problems) namingSpaces(source string) problems {
	lines := strings.Split(source, "\n")
	for i, p := range ps[:min(len(ps), 10*mostProblems)] {
		if p.at.line < 1 || p.at.line > len(lines) || strings.Contains(p.message, "no-break space") {
			continue
		}
		line := lines[p.at.line-1]
		if at := strings.IndexFunc(line, isOddSpace); at >= 0 {
			r, _ := utf8.DecodeRuneInString(line[at:])
			what := "an invisible character"
			if strings.ContainsRune("\u00a0\u2007\u202f", r) {
				what = "a no-break space"
			}
			ps[i].message += fmt.Sprintf("; column %d has %s, %U", 1+utf8.RuneCountInString(line[:at]), what, r)
		}
	}
	return ps
}

func isOddSpace(r rune) bool { return r != ' ' && unicode.In(r, unicode.Zs, unicode.Cf) }

// in returns the problems as one error with a line for each, or nil.
func (ps problems) in(file string) error {
	slices.SortStableFunc(ps, func(a, b problem) int {
		return cmp.Or(cmp.Compare(a.at.line, b.at.line), cmp.Compare(a.at.column, b.at.column))
	})
	var lines []error
	for _, p := range ps[:min(len(ps), mostProblems)] {
		lines = append(lines, inFile(file, p))
	}
	if len(ps) > mostProblems {
		lines = append(lines, fmt.Errorf("and %d more", len(ps)-mostProblems))
	}
	return errors.Join(lines...)
}

// inFile gives an error the form FILE:LINE:COLUMN, which editors can follow.
func inFile(file string, err error) error {
	if _, placed := errors.AsType[problem](err); placed {
		return fmt.Errorf("%s:%w", file, err)
	}
	return fmt.Errorf("%s: %w", file, err)
}
