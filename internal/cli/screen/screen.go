// Package screen prints tables, records and JSON. Text from a server may come
// from anyone's adapter or store, so none of it reaches a terminal as a command.
package screen

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/tidwall/gjson"
	"golang.org/x/term"

	"keyturn/internal/settings"
)

// Screen is standard output or standard error.
type Screen struct {
	io.Writer
	Terminal bool
}

// On returns the screen that writes to w.
func On(w io.Writer) Screen {
	f, isFile := w.(*os.File)
	return Screen{w, isFile && term.IsTerminal(int(f.Fd()))}
}

// unsafe characters move the cursor, begin an escape sequence or reorder a line.
func unsafe(r rune) bool {
	return r != '\n' && r != '\t' && unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r)
}

func escape(text string, needs func(rune) bool, as func(rune) string) string {
	var b strings.Builder
	for _, r := range text {
		if needs(r) {
			b.WriteString(as(r))
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

func spelled(r rune) string { return strings.Trim(strconv.QuoteRuneToASCII(r), "'") }

// Text spells out the characters that a terminal would obey, but for line ends and tabs.
func Text(text string) string { return escape(text, unsafe, spelled) }

// Line is Text for what must stay in one line, or in one cell.
func Line(text string) string {
	return escape(text, func(r rune) bool { return unsafe(r) || r == '\n' || r == '\t' }, spelled)
}

// Say prints one line.
func (s Screen) Say(format string, args ...any) error {
	_, err := fmt.Fprintln(s, Line(fmt.Sprintf(format, args...)))
	return err
}

// Exact writes text byte for byte, except to a terminal.
func (s Screen) Exact(text string) error {
	if s.Terminal {
		text = Text(strings.TrimSuffix(text, "\n")) + "\n"
	}
	_, err := io.WriteString(s, text)
	return err
}

// Indented returns JSON in which every number, string and order of keys is as it was.
func Indented(v any) string {
	var b bytes.Buffer
	_ = json.Indent(&b, settings.Encode(v), "", "  ") // it has just been encoded
	return b.String() + "\n"
}

// JSON prints v. On a terminal it escapes more than JSON must, which changes no meaning.
func (s Screen) JSON(v any) error {
	text := Indented(v)
	if s.Terminal {
		text = escape(text, unsafe, func(r rune) string { return fmt.Sprintf(`\u%04x`, r) })
	}
	_, err := io.WriteString(s, text)
	return err
}

// Table prints rows in columns. An empty cell shows a dash, so that awk counts it.
func (s Screen) Table(rows [][]string) error {
	w := tabwriter.NewWriter(s, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = cmp.Or(Line(cell), "-")
		}
		if _, err := fmt.Fprintln(w, strings.Join(cells, "\t")); err != nil {
			return err
		}
	}
	return w.Flush()
}

// Record prints an object's fields under their names in the API, less the empty ones.
func (s Screen) Record(v any) error {
	var rows [][]string
	for name, field := range gjson.ParseBytes(settings.Encode(v)).ForEach {
		items := []gjson.Result{field}
		if field.IsArray() {
			items = field.Array()
		}
		label := name.Str
		for _, item := range items {
			if text := s.describe(name.Str, item); text != "" {
				rows, label = append(rows, []string{label, text}), " "
			}
		}
	}
	return s.Table(rows)
}

func (s Screen) describe(name string, field gjson.Result) string {
	if t := field.Time(); strings.HasSuffix(name, "_at") && s.Terminal && !t.IsZero() {
		return fmt.Sprintf("%s (%s)", t.Format(time.RFC3339), Relative(time.Until(t)))
	}
	return field.String()
}

// Time is "in 3d" or "5m ago" for a person, and RFC 3339 for a program.
func (s Screen) Time(t *time.Time) string {
	switch {
	case t == nil:
		return ""
	case s.Terminal:
		return Relative(time.Until(*t))
	}
	return t.UTC().Format(time.RFC3339)
}

// Relative says roughly how far off a moment is.
func Relative(d time.Duration) string {
	const day = 24 * time.Hour
	unit, symbol := time.Second, "s"
	switch size := d.Abs(); {
	case size >= 2*day:
		unit, symbol = day, "d"
	case size >= 2*time.Hour:
		unit, symbol = time.Hour, "h"
	case size >= 2*time.Minute:
		unit, symbol = time.Minute, "m"
	case size < time.Second:
		return "now"
	}
	n := int64(d.Abs().Round(unit) / unit)
	if d < 0 {
		return fmt.Sprintf("%d%s ago", n, symbol)
	}
	return fmt.Sprintf("in %d%s", n, symbol)
}

// InWords writes a duration in the largest unit that it is a whole number of, such as "90 minutes".
func InWords(d time.Duration) string {
	for _, unit := range []struct {
		size time.Duration
		name string
	}{{24 * time.Hour, "day"}, {time.Hour, "hour"}, {time.Minute, "minute"}, {time.Second, "second"}} {
		if d == unit.size {
			return "1 " + unit.name
		} else if d > 0 && d%unit.size == 0 {
			return fmt.Sprintf("%d %ss", d/unit.size, unit.name)
		}
	}
	return d.String()
}
