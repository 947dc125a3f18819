package environ

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// A quoting writes a value for some readers of .env files, and reports whether
// they read it back exactly. There is no standard, and they disagree on every escape.
type quoting func(text string) (written string, exact bool)

// dialect is a format of NAME=value lines.
type dialect struct {
	format  Format
	readers string
	quote   quoting
}

func dialects() []dialect {
	return []dialect{
		{Dotenv, "Node, Python, Go and sh alike", quoteCommon},
		{DotenvNode, "node --env-file", quoteNode},
		{DotenvPython, "python-dotenv", quotePython},
		{DotenvGo, "godotenv", quoteGo},
		{DotenvEscaped, "keyturn import", quoteEscaped},
		{Shell, "sh", func(text string) (string, bool) { return QuoteShell(text), true }},
	}
}

// write returns the lines, or an error that names each variable that would be misread.
func (d dialect) write(variables []Variable) (string, error) {
	var lines strings.Builder
	var misread []string
	for _, v := range variables {
		written, exact := d.quote(v.Value)
		if !exact {
			misread = append(misread, v.Name)
		}
		if d.format == Shell {
			lines.WriteString("export ")
		}
		lines.WriteString(v.Name + "=" + written + "\n")
	}
	if len(misread) == 0 {
		return lines.String(), nil
	}
	var fitting []string
	for _, other := range dialects() {
		if !slices.ContainsFunc(variables, func(v Variable) bool { _, exact := other.quote(v.Value); return !exact }) {
			fitting = append(fitting, fmt.Sprintf("%s for %s", other.format, other.readers))
		}
	}
	return "", fmt.Errorf("the format %s cannot write the value of %s so that it is read back exactly by %s; use keyturn run, or the --format of your reader: %s",
		d.format, strings.Join(misread, ", "), d.readers, strings.Join(fitting, ", "))
}

// QuoteShell returns the POSIX shell's word for a text.
func QuoteShell(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }

func isPlain(text string) bool {
	return strings.Trim(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-.,:/@%+=") == ""
}

// pythonVariable matches what python-dotenv expands, even in single quotes.
var pythonVariable = regexp.MustCompile(`\$\{[^}:]*(:-[^}]*)?\}`)

// quoteCommon uses no escape at all, so that nothing is left to disagree on.
func quoteCommon(text string) (string, bool) {
	switch {
	case isPlain(text):
		return text, true
	case strings.Contains(text, "\r"): // Node drops it, and Python makes it a line feed
		return "", false
	case strings.Contains(text, "'"):
		return `"` + text + `"`, !strings.ContainsAny(text, "\"\\$`")
	}
	// In single quotes Python reads \\ as one backslash, and both it and Go read \' as a quote.
	return "'" + text + "'", !strings.Contains(text, `\\`) && !strings.HasSuffix(text, `\`) && !pythonVariable.MatchString(text)
}

// quoteNode looks for a quote that the text lacks, as Node has no escape for one.
func quoteNode(text string) (string, bool) {
	switch {
	case isPlain(text):
		return text, true
	case strings.Contains(text, "\r"):
		return "", false
	case !strings.Contains(text, "'"):
		return "'" + text + "'", true
	case !strings.Contains(text, `"`) && !strings.Contains(text, `\n`):
		return `"` + text + `"`, true
	}
	return "`" + text + "`", !strings.Contains(text, "`")
}

// quotePython writes the $ of ${ as the default of a variable that has no name,
// since python-dotenv has no escape for it.
func quotePython(text string) (string, bool) {
	if written, exact := quoteCommon(text); exact {
		return written, true
	}
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`, "\r", `\r`, "${", "${:-$}{").Replace(text) + `"`, true
}

// quoteGo allows for godotenv, which loses an escaped quote or backslash before the closing quote.
func quoteGo(text string) (string, bool) {
	if written, exact := quoteCommon(text); exact {
		return written, true
	}
	if !strings.ContainsAny(text, "'\r") && !strings.HasSuffix(text, `\`) {
		return "'" + text + "'", true
	}
	written, _ := quoteEscaped(text)
	return written, !strings.HasSuffix(text, `"`) && !strings.HasSuffix(text, `\`)
}

// quoteEscaped puts any value on one line. Programs depend on its exact output.
func quoteEscaped(text string) (string, bool) {
	switch {
	case isPlain(text):
		return text, true
	case !strings.ContainsAny(text, "'\\\n\r"):
		return "'" + text + "'", true
	}
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`, "\r", `\r`, "$", `\$`).Replace(text) + `"`, true
}
