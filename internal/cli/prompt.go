package cli

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"unicode"
	"unicode/utf8"

	"golang.org/x/term"
)

// ask reads standard input: all of a pipe, or an unechoed line from a terminal.
func (s *session) ask(prompt string) (string, error) {
	in, isFile := s.cmd.InOrStdin().(*os.File)
	if !isFile || !term.IsTerminal(int(in.Fd())) {
		text, err := readExact(s.cmd, "-")
		return withoutLineEnd(text), err
	}
	fd := int(in.Fd())
	before, err := term.MakeRaw(fd)
	if err != nil {
		return "", err
	}
	// Ctrl-C is read as a key. A signal from elsewhere must not leave the terminal raw either.
	ctx, stop := signal.NotifyContext(s.ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	defer func() { _ = term.Restore(fd, before); _, _ = fmt.Fprintln(s.log) }()
	_, _ = fmt.Fprint(s.log, prompt)
	return hiddenLine(ctx, in)
}

// hiddenLine reads up to Enter. The terminal's own line editing would cut a long
// value short, and leave the rest of a pasted key for the shell to run.
func hiddenLine(ctx context.Context, in io.Reader) (string, error) {
	const ctrlC, ctrlD, ctrlU, backspace, del = 3, 4, 21, 8, 127
	var line []byte
	for {
		keys, err := readOnce(ctx, in)
		if err != nil {
			return "", err
		}
		for i, key := range keys {
			switch key {
			case ctrlC:
				return "", exitStatus{status: 130}
			case ctrlU:
				line = nil
			case backspace, del:
				_, size := utf8.DecodeLastRune(line)
				line = line[:len(line)-size]
			case '\r', '\n', ctrlD:
				return string(line), checkTyped(line, keys[i+1:])
			default:
				line = append(line, key)
			}
		}
	}
}

func checkTyped(line, rest []byte) error {
	switch {
	case bytes.ContainsFunc(rest, unicode.IsGraphic):
		return withHint(errors.New("more than one line was pasted, and nothing was saved"), "give it with --file")
	case bytes.ContainsFunc(line, unicode.IsControl):
		return withHint(errors.New("an arrow or control key was pressed, and nothing was saved"), "type it again, or give it with --file")
	}
	return nil
}

func readOnce(ctx context.Context, in io.Reader) ([]byte, error) {
	keys, failed := make([]byte, 64<<10), make(chan error, 1)
	var n int
	go func() {
		var err error
		n, err = in.Read(keys)
		failed <- err
	}()
	select {
	case err := <-failed:
		return keys[:n], err
	case <-ctx.Done():
		return nil, exitStatus{status: 130}
	}
}
