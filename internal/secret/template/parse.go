// Package template reads and fills in the one small language that builds text from values.
//
//	${DB}               a whole value
//	${/shared/DB}       the same, by its whole path
//	${DB#a.b}           a nested key of it
//	${#password|url}    a key of the value at hand, through a filter: url, json or base64
//	$${                 a plain ${
//
// What a name stands for is up to the caller. The package does no I/O. A template
// may hold a secret as plain text, so an error gives a position and never that text.
package template

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
)

const maxFilters = 4

// Template is parsed text. It never changes, and the zero Template is the empty text.
type Template struct {
	// plain has the text before each reference, and then what follows the last.
	// Like any value, it prints as redacted.
	plain []secret.Value
	refs  []Ref
}

// Ref is one ${...}.
type Ref struct {
	// Name is as written, such as DB or /shared/DB. It is "" in ${#key}.
	Name string
	// Keys lead into the value, outermost first.
	Keys []string
	// Filters are applied in order.
	Filters []string
	// Line and Column say where it starts. They count from 1.
	Line, Column int
}

// Parse reads a template. Its errors are of the kind [fault.Invalid].
func Parse(text string) (Template, error) {
	if !utf8.ValidString(text) {
		return Template{}, fault.Invalid.Errorf("the text is not UTF-8")
	}
	var t Template
	var plain strings.Builder
	at := Ref{Line: 1, Column: 1}
	for {
		before, after, found := strings.Cut(text, "${")
		if !found {
			t.plain = append(t.plain, secret.StringValue(plain.String()+text))
			return t, nil
		}
		at.pass(before)
		if unescaped, escaped := strings.CutSuffix(before, "$"); escaped {
			plain.WriteString(unescaped + "${")
			at.pass("${")
			text = after
			continue
		}
		inside, rest, closed := strings.Cut(after, "}")
		if !closed {
			return Template{}, at.errorf(fault.Invalid, "${ has no closing }; write $${ for a plain ${")
		}
		ref, err := at.parse(inside)
		if err != nil {
			return Template{}, err
		}
		t.plain, t.refs = append(t.plain, secret.StringValue(plain.String()+before)), append(t.refs, ref)
		plain.Reset()
		at.pass("${" + inside + "}")
		text = rest
	}
}

// pass moves the position past some text.
func (r *Ref) pass(text string) {
	if last := strings.LastIndexByte(text, '\n'); last >= 0 {
		r.Line, r.Column, text = r.Line+strings.Count(text, "\n"), 1, text[last+1:]
	}
	r.Column += utf8.RuneCountInString(text)
}

// parse returns the reference that stands at r's position.
func (r Ref) parse(inside string) (Ref, error) {
	source, filterList, filtered := strings.Cut(inside, "|")
	name, keyPath, keyed := strings.Cut(source, "#")
	r.Name = name
	if _, err := secret.ParsePath(strings.TrimPrefix(name, "/")); err != nil && (name != "" || !keyed) {
		return r, r.errorf(fault.Invalid, "a reference needs a name such as DB or /shared/DB, made of A-Z a-z 0-9 _ - and .; write $${ for a plain ${")
	}
	if keyed {
		r.Keys = strings.Split(keyPath, ".")
	}
	if slices.Contains(r.Keys, "") || len(r.Keys) > secret.MaxDepth || strings.ContainsAny(keyPath, "{#") || strings.ContainsFunc(keyPath, unicode.IsControl) {
		return r, r.errorf(fault.Invalid, "# must be followed by a key, such as #password or #a.b")
	}
	if filtered {
		r.Filters = strings.Split(filterList, "|")
	}
	if len(r.Filters) > maxFilters {
		return r, r.errorf(fault.Invalid, "a reference takes up to %d filters", maxFilters)
	}
	for _, name := range r.Filters {
		if filter(name) == nil {
			return r, r.errorf(fault.Invalid, "unknown filter: use url, json or base64")
		}
	}
	return r, nil
}

func (r Ref) errorf(kind fault.Kind, format string, args ...any) error {
	return kind.Errorf("line %d, column %d: "+format, append([]any{r.Line, r.Column}, args...)...)
}

// String returns the reference as it is written.
func (r Ref) String() string {
	text := r.Name
	if len(r.Keys) > 0 {
		text += "#" + strings.Join(r.Keys, ".")
	}
	return "${" + strings.Join(append([]string{text}, r.Filters...), "|") + "}"
}

// Path returns the secret that the reference names in a template that lies in folder.
func (r Ref) Path(folder secret.Path) (secret.Path, error) {
	if r.Name == "" {
		return "", r.errorf(fault.Invalid, "name the secret before the #, as in ${DB#password}")
	}
	whole, absolute := strings.CutPrefix(r.Name, "/")
	if !absolute {
		whole = string(folder.Join(r.Name))
	}
	path, err := secret.ParsePath(whole)
	if err != nil {
		return "", r.errorf(fault.Invalid, "the path %w", err)
	}
	return path, nil
}

// Refs lists the references in order, repeats included.
func (t Template) Refs() []Ref { return slices.Clone(t.refs) }

// Whole returns the reference, if the template is one reference and nothing else.
func (t Template) Whole() (Ref, bool) {
	if len(t.refs) != 1 || t.plain[0].RevealText() != "" || t.plain[1].RevealText() != "" {
		return Ref{}, false
	}
	return t.refs[0], true
}

// Quote returns the template that gives exactly this text. The language has no way
// to write a $ straight before a reference: the two would read as a plain ${.
func Quote(text string) string { return strings.ReplaceAll(text, "${", "$${") }
