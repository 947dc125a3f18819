package secret

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

const (
	maxScrubbed = 300 // characters
	// scrubReach is how many bytes of the text can reach the result. It keeps a
	// huge reply cheap. A value that starts within it is matched in full.
	scrubReach = 2048
	// minPart spares parts so short that they occur in any sentence.
	minPart = 4
)

// Scrub makes text from outside fit for an error message: one printable line of
// at most 300 characters, without the values or the strings inside them, whether
// raw, JSON-escaped, URL-escaped or in base64.
//
// It cannot recognise a value that the far side has cut short or hashed.
func Scrub(text string, values ...Value) string {
	// Cleaning comes first, because it can join the halves of a value.
	text = printable(text)
	hidden := make([]bool, min(len(text), scrubReach))
	for _, value := range values {
		for _, part := range sensitiveParts(value) {
			for _, form := range spellings(part) {
				markAll(hidden, text, printable(form))
			}
		}
	}
	return shorten(withoutHidden(text, hidden), len(text) > len(hidden))
}

// printable turns each run of white space into one space, and drops invalid
// UTF-8 and all that does not print.
func printable(text string) string {
	text = strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) || unicode.IsSpace(r) {
			return r
		}
		return -1
	}, strings.ToValidUTF8(text, ""))
	return strings.Join(strings.Fields(text), " ")
}

// sensitiveParts returns the whole value, its strings, and their lines: a
// parser's error often quotes one line of a key.
func sensitiveParts(v Value) []string {
	if v.IsZero() {
		return nil
	}
	parts := []string{v.RevealText()}
	for _, s := range stringsIn(*v.text) {
		parts = append(append(parts, s), strings.Split(s, "\n")...)
	}
	inner := slices.DeleteFunc(parts[1:], func(s string) bool { return utf8.RuneCountInString(s) < minPart })
	return slices.Compact(parts[:1+len(inner)])
}

func stringsIn(text string) []string {
	switch text[0] {
	case '"':
		return []string{Value{&text}.RevealText()}
	case '{', '[':
		var found []string
		for m := range members(text) {
			found = append(found, stringsIn(m.text)...)
		}
		return found
	default:
		return nil
	}
}

// spellings returns the ways in which common software echoes s.
func spellings(s string) []string {
	unquoted := func(q string) string { return q[1 : len(q)-1] }
	escaped, query := unquoted(quote(s)), url.QueryEscape(s)
	htmlSafe, _ := json.Marshal(s) //nolint:errchkjson // a string always encodes
	forms := []string{
		s, escaped, unquoted(string(htmlSafe)), unquoted(strconv.Quote(s)),
		asciiOnly(escaped), strings.ReplaceAll(asciiOnly(escaped), "/", `\/`),
		query, strings.ReplaceAll(query, "+", "%20"), strings.ReplaceAll(url.PathEscape(s), "%2F", "/"),
		url.PathEscape(s), url.User(s).String(),
	}
	for _, enc := range []*base64.Encoding{base64.StdEncoding, base64.URLEncoding} {
		padded := enc.EncodeToString([]byte(s))
		forms = append(forms, padded, strings.TrimRight(padded, "="))
		forms = append(forms, base64Inside(enc, s)...)
	}
	slices.Sort(forms)
	return slices.Compact(forms)
}

// base64Inside returns the characters that s alone decides when it is encoded
// as part of something longer, such as Basic authentication, at each alignment.
func base64Inside(enc *base64.Encoding, s string) []string {
	var forms []string
	for lead := range 3 {
		encoded := enc.EncodeToString(append(make([]byte, lead), s...))
		if from, to := (lead*8+5)/6, (lead+len(s))*8/6; to-from >= minPart {
			forms = append(forms, encoded[from:to])
		}
	}
	return forms
}

func asciiOnly(s string) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(s)) {
		if unit < utf8.RuneSelf {
			out = append(out, byte(unit))
		} else {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	return string(out)
}

// markAll marks each occurrence of form. Marking before replacing means that
// values which overlap cannot leave pieces of each other behind.
func markAll(hidden []bool, text, form string) {
	if form == "" {
		return
	}
	text = text[:min(len(text), len(hidden)+len(form))]
	for at := 0; at < len(hidden); at++ {
		skip := strings.Index(text[at:], form)
		if skip < 0 {
			return
		}
		at += skip
		for i := at; i < min(at+len(form), len(hidden)); i++ {
			hidden[i] = true
		}
	}
}

func withoutHidden(text string, hidden []bool) string {
	var out strings.Builder
	for i, r := range text {
		switch {
		case i >= len(hidden):
			return out.String()
		case !hidden[i]:
			out.WriteRune(r)
		case i == 0 || !hidden[i-1]:
			out.WriteString(redacted)
		}
	}
	return out.String()
}

func shorten(text string, alreadyCut bool) string {
	runes := []rune(text)
	if len(runes) <= maxScrubbed && !alreadyCut {
		return text
	}
	return string(runes[:min(len(runes), maxScrubbed-1)]) + "…"
}
