package manifest

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

// MaxBytes bounds a file, and what its aliases expand to.
const MaxBytes = 16 << 20

// A no-break space comes with text that is copied from a web page. It looks like
// the space before a value or a comment, and is not one.
const (
	noBreakSpace = "\u00a0"
	pastedSpace  = "there is a no-break space here: replace it with a plain one, or put the text in quotes"
)

// ReadText returns a file's text with no byte-order mark and with LF for every
// line end, so that nothing after it depends on how the file was saved.
func ReadText(r io.Reader) (string, error) {
	raw, err := io.ReadAll(io.LimitReader(r, MaxBytes+1))
	if err != nil {
		return "", err
	}
	if len(raw) > MaxBytes {
		return "", errors.New("the file is too large: the limit is 16 MiB")
	}
	if raw, err = fromUTF16(raw); err != nil {
		return "", err
	}
	text := strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(strings.TrimLeft(string(raw), "\ufeff"))
	for i, r := range text {
		if r == 0 || r == utf8.RuneError && !strings.HasPrefix(text[i:], "\ufffd") {
			return "", problemAt(text, i, "the text is neither UTF-8 nor UTF-16: save the file as UTF-8")
		}
	}
	return text, nil
}

// fromUTF16 knows UTF-16 by its mark, or by the zero byte of the first character.
func fromUTF16(raw []byte) ([]byte, error) {
	var order unicode.Endianness
	switch {
	case len(raw) < 2:
		return raw, nil
	case raw[0] == 0 || bytes.HasPrefix(raw, []byte{0xfe, 0xff}):
		order = unicode.BigEndian
	case raw[1] == 0 || bytes.HasPrefix(raw, []byte{0xff, 0xfe}):
		order = unicode.LittleEndian
	default:
		return raw, nil
	}
	// The decoder replaces what it cannot read, so only the way back shows a loss.
	wide := unicode.UTF16(order, unicode.IgnoreBOM)
	text, _ := wide.NewDecoder().Bytes(raw)
	if again, _ := wide.NewEncoder().Bytes(text); !bytes.Equal(again, raw) {
		return nil, errors.New("the file begins as UTF-16, and is damaged or cut short: save it again as UTF-8")
	}
	return text, nil
}

// position is a line and a column, both from 1. Columns count characters.
type position struct{ line, column int }

// cursor turns offsets into positions, in one pass. The offsets must not go back.
type cursor struct {
	text   string
	offset int
	at     position
}

func newCursor(text string) *cursor { return &cursor{text: text, at: position{1, 1}} }

func (c *cursor) moveTo(offset int) position {
	for _, r := range c.text[c.offset:offset] {
		if c.at.column++; r == '\n' {
			c.at = position{c.at.line + 1, 1}
		}
	}
	c.offset = offset
	return c.at
}

func problemAt(text string, offset int, message string) problem {
	return problem{newCursor(text).moveTo(offset), message}
}
