package cli

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// option is a flag that gives one field of a body.
type option struct {
	flag, field, usage string
	// read turns the flag's texts into the field. It is nil for a switch.
	read func(s *session, flag string, texts []string) (any, error)
}

func withOptions(cmd *cobra.Command, options []option) *cobra.Command {
	for _, o := range options {
		if o.read == nil {
			cmd.Flags().Bool(o.flag, false, o.usage)
		} else {
			cmd.Flags().StringArray(o.flag, nil, o.usage)
		}
	}
	return cmd
}

func bodyFrom(s *session, options []option) (body fields, err error) {
	body = fields{}
	for _, o := range options {
		if !s.given(o.flag) {
			continue
		}
		if o.read == nil {
			body[o.field], err = s.cmd.Flags().GetBool(o.flag)
		} else if texts := s.cmd.Flag(o.flag).Value.(pflag.SliceValue).GetSlice(); last(texts) == "" {
			body[o.field] = nil
		} else {
			body[o.field], err = o.read(s, o.flag, texts)
		}
		if err != nil {
			return nil, err
		}
	}
	return body, nil
}

func last(texts []string) string { return texts[len(texts)-1] }

func asText(_ *session, _ string, texts []string) (any, error) { return last(texts), nil }

// asList takes a repeated flag, or one with commas.
func asList(_ *session, _ string, texts []string) (any, error) { return commaSeparated(texts), nil }

func commaSeparated(texts []string) []string {
	items := strings.Split(strings.Join(texts, ","), ",")
	for i := range items {
		items[i] = strings.TrimSpace(items[i])
	}
	return items
}

func asNumber(_ *session, flag string, texts []string) (any, error) {
	n, err := strconv.Atoi(last(texts))
	if err != nil {
		return nil, misuse("--%s: must be a whole number", flag)
	}
	return n, nil
}

func asDocument(s *session, flag string, texts []string) (any, error) {
	return s.document(flag, last(texts))
}

func asFileText(s *session, flag string, texts []string) (any, error) {
	text, err := readText(s.cmd, last(texts))
	if err == nil && text == "" {
		err = fmt.Errorf("--%s: the file is empty", flag)
	}
	return text, err
}

func (k kind) asID(s *session, _ string, texts []string) (any, error) { return k.id(s, last(texts)) }

func (k kind) asIDs(s *session, _ string, names []string) (_ any, err error) {
	ids := make([]string, len(names))
	for i := 0; i < len(names) && err == nil; i++ {
		ids[i], err = k.id(s, names[i])
	}
	return ids, err
}
