package vendorkey

import (
	"bytes"
	"cmp"
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/tidwall/gjson"

	"keyturn/internal/secret"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/vendorkey/definition"
)

// masks shows a text only if it is known to be no secret. So it needs no list of the encodings
// that a credential may be in, and hides the keys in an answer that Keyturn has never seen.
type masks struct {
	// public has the definition's own texts, with the inputs that are not secret filled in.
	public map[string]bool
	// labels say what a secret text is.
	labels  map[string]string
	keyName string
}

var (
	// word is a segment of a path, a name or a value in a query or a form, or a word of a header.
	word = regexp.MustCompile(`[^/?&= ]+`)
	// count is a number too short to be a key.
	count = regexp.MustCompile(`^-?\d{1,3}$`)
	// state is a field whose value a selector's filter may need, with that value.
	state = regexp.MustCompile(`^(?:status|state|type|kind|object|token_type)=[A-Za-z][A-Za-z_.]{0,15}$`)
	// fieldName and random tell the name of a field from a key that stands in its place.
	fieldName = regexp.MustCompile(`^[\w$@#:. -]{1,40}$`)
	random    = regexp.MustCompile(`(\d.*){4}|([a-z\d][A-Z].*){5}|[a-z\d]{16}|[A-Z\d]{16}`)
)

func masksFor(v *vendor, keyName string) *masks {
	m := &masks{public: map[string]bool{}, labels: map[string]string{}, keyName: keyName}
	s := v.session(strategy.Request{}) // which cannot fill in a secret
	s.set(definition.KeyName, keyName)
	allow := func(text string) {
		for _, part := range append(word.FindAllString(text, -1), text) {
			m.public[part] = true
		}
	}
	allow(v.address.EscapedPath() + " " + keyName + " Basic Bearer grant_type client_credentials client_id client_secret scope assertion")
	eachText(gjson.ParseBytes(settings.Encode([]any{v.Headers, v.Login, v.Create, v.List, v.Definition.Verify, v.Definition.Revoke})), func(source string) {
		for _, part := range append(word.FindAllString(source, -1), source) {
			if text, err := s.expand(part); err == nil {
				allow(text)
			}
		}
	})
	for name, value := range v.inputs {
		if v.Inputs.Named(name).Secret {
			m.labelAll(value, "the input "+name)
		} else {
			eachText(gjson.ParseBytes(value.Reveal()), allow)
		}
	}
	return m
}

// eachText visits the names, strings and numbers in a JSON value.
func eachText(v gjson.Result, visit func(string)) {
	if v.Type != gjson.JSON {
		visit(v.String())
		return
	}
	for name, member := range v.ForEach {
		if v.IsObject() {
			visit(name.Str)
		}
		eachText(member, visit)
	}
}

func (m *masks) label(text, label string) {
	if text != "" {
		m.labels[text] = "<" + label + ">"
	}
}

func (m *masks) labelAll(v secret.Value, label string) {
	m.label(v.RevealText(), label)
	for _, field := range v.Fields() {
		m.labelAll(field, label)
	}
}

// text returns a text, or what stands for it.
func (m *masks) text(text string) string {
	_, notTime := time.Parse(time.RFC3339, text)
	switch {
	case m.labels[text] != "":
		return m.labels[text]
	case text == "" || m.public[text] || count.MatchString(text) || notTime == nil:
		return text
	case strings.HasPrefix(text, "https://") || strings.HasPrefix(text, "http://"):
		return "<a URL>"
	}
	return fmt.Sprintf("<%d characters>", utf8.RuneCountInString(text))
}

func (m *masks) header(value string) string {
	if scheme, rest, found := strings.Cut(value, " "); found && m.labels[value] == "" && m.public[scheme] {
		return scheme + " " + m.text(rest)
	}
	return m.text(value)
}

// target masks a path with its query, or a form.
func (m *masks) target(text string) string {
	for known := range m.labels {
		if len(word.FindAllString(known, 2)) > 1 { // keep it in one piece
			text = strings.ReplaceAll(text, known, url.QueryEscape(known))
		}
	}
	return word.ReplaceAllStringFunc(text, func(part string) string {
		if plain, err := url.QueryUnescape(part); err == nil && !m.public[part] && m.labels[part] == "" {
			part = plain
		}
		return m.text(part)
	})
}

func (m *masks) body(body []byte) string {
	switch body = bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\uFEFF"))); {
	case len(body) == 0:
		return ""
	case !gjson.ValidBytes(body):
		return fmt.Sprintf("<%d bytes that are not JSON>", len(body))
	}
	return m.json("", gjson.ParseBytes(body), "")
}

const (
	// shownItems is how many of an array's items are shown, beside the trial's own key.
	shownItems = 2
	lineWidth  = 100
)

// json keeps the shape of a value, and the type of each part.
func (m *masks) json(field string, v gjson.Result, indent string) string {
	switch {
	case v.Type == gjson.String && m.labels[v.Str] == "" && state.MatchString(field+"="+v.Str):
		return string(settings.Encode(v.Str))
	case v.Type == gjson.String:
		return string(settings.Encode(m.text(v.Str)))
	case v.Type == gjson.Number && m.text(v.Raw) != v.Raw:
		return cmp.Or(m.labels[v.Raw], "<a number>")
	case v.Type != gjson.JSON:
		return v.Raw
	case len(indent) > 2*secret.MaxDepth:
		return "<more>"
	}
	var parts []string
	hidden := 0
	for name, member := range v.ForEach {
		switch {
		case v.IsObject():
			parts = append(parts, string(settings.Encode(m.name(name.Str)))+": "+m.json(name.Str, member, indent+"  "))
		case len(parts) < shownItems || strings.Contains(member.Raw, m.keyName):
			parts = append(parts, m.json(field, member, indent+"  "))
		default:
			hidden++
		}
	}
	if hidden > 0 {
		parts = append(parts, fmt.Sprintf("<%d more>", hidden))
	}
	opening, closing := v.Raw[:1], map[bool]string{true: "}", false: "]"}[v.IsObject()]
	if line := strings.Join(parts, ", "); len(indent)+len(line) <= lineWidth {
		return opening + line + closing
	}
	return opening + "\n  " + indent + strings.Join(parts, ",\n  "+indent) + "\n" + indent + closing
}

func (m *masks) name(name string) string {
	plain := m.labels[name] == "" && fieldName.MatchString(name) && !random.MatchString(name)
	for known := range m.labels {
		plain = plain && (len(known) < 6 || !strings.Contains(name, known)) // a short one may be there by chance
	}
	if plain {
		return name
	}
	return m.text(name)
}
