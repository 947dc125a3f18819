package yamlfile

import (
	"bytes"
	"encoding/binary"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"keyturn/internal/fault"
)

const byteOrderMark = "\ufeff"

type byteOrder interface {
	binary.ByteOrder
	binary.AppendByteOrder
}

type encoding struct {
	// wide is the byte order of UTF-16, or nil for UTF-8.
	wide   byteOrder
	marked bool
}

// decode tells the encoding as the YAML specification does: by its mark, or by
// the zero byte of the first character.
func decode(raw []byte) (text string, e encoding, err error) {
	switch {
	case len(raw) < 2:
	case raw[0] == 0 || raw[0] == 0xfe:
		e.wide = binary.BigEndian
	case raw[1] == 0 || raw[0] == 0xff:
		e.wide = binary.LittleEndian
	}
	if text = string(raw); e.wide != nil {
		units := make([]uint16, len(raw)/2)
		for i := range units {
			units[i] = e.wide.Uint16(raw[2*i:])
		}
		text = string(utf16.Decode(units))
	}
	text, e.marked = strings.CutPrefix(text, byteOrderMark)
	if !utf8.ValidString(text) || strings.Contains(text, "\x00") || !bytes.Equal(e.encode(text), raw) {
		return "", e, fault.Invalid.Errorf("the file is binary, or its text is neither UTF-8 nor UTF-16: convert it, or use another name")
	}
	return text, e, nil
}

func (e encoding) encode(text string) (raw []byte) {
	if e.marked {
		text = byteOrderMark + text
	}
	if e.wide == nil {
		return []byte(text)
	}
	for _, unit := range utf16.Encode([]rune(text)) {
		raw = e.wide.AppendUint16(raw, unit)
	}
	return raw
}
