package secret

import (
	"bytes"
	"encoding/json"
	"errors"
	"unicode/utf8"

	"keyturn/internal/fault"
)

// MaxDepth bounds the nesting of any JSON that Keyturn reads.
const MaxDepth = 64

// CheckJSON refuses text that is not one UTF-8 JSON value within [MaxDepth].
// Its errors give a position and never quote the text, which may be a secret.
func CheckJSON(text []byte) error {
	if !utf8.Valid(text) {
		return fault.Invalid.Errorf("not valid JSON: the text is not UTF-8")
	}
	if tooDeep(text) {
		return fault.Invalid.Errorf("the JSON is nested too deeply: the depth limit is %d", MaxDepth)
	}
	if json.Valid(text) {
		return nil
	}
	before := text
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(text, new(json.RawMessage))); ok {
		before = text[:syntax.Offset]
	}
	line := 1 + bytes.Count(before, []byte("\n"))
	column := utf8.RuneCount(before[bytes.LastIndexByte(before, '\n')+1:])
	return fault.Invalid.Errorf("not valid JSON at line %d, column %d", line, column)
}

func tooDeep(text []byte) bool {
	depth, inString := 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case inString && c == '\\':
			i++
		case c == '"':
			inString = !inString
		case inString:
		case c == '[' || c == '{':
			if depth++; depth > MaxDepth {
				return true
			}
		case c == ']' || c == '}':
			depth--
		}
	}
	return false
}
