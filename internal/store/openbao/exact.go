package openbao

import (
	"bytes"
	"encoding/json"
	"regexp"
	"strings"

	"keyturn/internal/fault"
	"keyturn/internal/store"
)

// maxBytes keeps a document well within the largest answer that Keyturn reads.
const maxBytes = 512 << 10

// escapes matches a pair of surrogates, a lone one (as group 1), or any other escape.
var escapes = regexp.MustCompile(`(?i)\\ud[89ab]..\\ud[c-f]..|(\\ud[89a-f])|\\.`)

// CheckText refuses what would not survive the server, which decodes a document
// into Go maps, strings and floats before it serves it.
func (*driver) CheckText(_ store.URI, text string) error {
	var served bytes.Buffer
	if json.HTMLEscape(&served, []byte(text)); served.Len() > maxBytes {
		return fault.TooLarge.Errorf("it would hold %d bytes, and the limit is 512 KiB", served.Len())
	}
	for _, escape := range escapes.FindAllStringSubmatch(text, -1) {
		if escape[1] != "" {
			return fault.Invalid.Errorf("the value has half of a Unicode surrogate pair, which this store would replace: encode it, as base64 for one")
		}
	}
	dec := json.NewDecoder(strings.NewReader(text))
	dec.UseNumber()
	return checkValue(dec)
}

func checkValue(dec *json.Decoder) error {
	token, err := dec.Token()
	switch token := token.(type) {
	case json.Number:
		return checkNumber(token)
	case json.Delim:
		return checkMembers(dec, token == '{')
	}
	return err
}

func checkMembers(dec *json.Decoder, keyed bool) error {
	seen := map[json.Token]bool{}
	for dec.More() {
		if keyed {
			key, _ := dec.Token() // the text is valid JSON
			if seen[key] {
				return fault.Invalid.Errorf("the value repeats a key, and this store would keep only the last: give each key once")
			}
			seen[key] = true
		}
		if err := checkValue(dec); err != nil {
			return err
		}
	}
	_, err := dec.Token()
	return err
}

func checkNumber(number json.Number) error {
	float, err := number.Float64()
	if served, _ := json.Marshal(float); err != nil || string(served) != number.String() {
		return fault.Invalid.Errorf("the value has a number that this store would round or respell, as it keeps 64-bit floats: give it as a string")
	}
	return nil
}

// unescaped undoes the server's escaping of <, > and &, so that an adopted value
// reads as it was written.
func unescaped(data map[string]any) (string, error) {
	var text strings.Builder
	enc := json.NewEncoder(&text)
	enc.SetEscapeHTML(false)
	err := enc.Encode(data)
	return strings.TrimSuffix(text.String(), "\n"), err
}
