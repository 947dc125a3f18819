package client

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"unicode"
	"unicode/utf8"
)

const maxConsumerName = 200

// ConsumerName returns the name that a program reports under when it is given none: host, program,
// prefix and process id. It leaves room for a short suffix.
func ConsumerName(program, prefix string) string {
	host, _ := os.Hostname() // the rest will do without it
	return fmt.Sprintf("%s %s %s pid %d", fit(host, 64), fit(filepath.Base(program), 32), fit(cmp.Or(prefix, "/"), 72), os.Getpid())
}

// fit drops control characters, and cuts the text to at most so many bytes.
func fit(text string, limit int) string {
	text = strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return -1
		}
		return r
	}, text)
	return strings.ToValidUTF8(text[:min(len(text), limit)], "")
}

// CheckConsumerName refuses a name at the start, where the server would refuse each report.
func CheckConsumerName(name string) error {
	if strings.TrimSpace(name) == "" || len(name) > maxConsumerName || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return errors.New("must be text of 1 to 200 bytes, with no control characters")
	}
	return nil
}
