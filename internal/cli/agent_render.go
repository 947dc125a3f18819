package cli

import (
	"encoding/json"
	"fmt"
	"os"

	"keyturn/internal/cli/follow"
	"keyturn/internal/secret"
	"keyturn/internal/secret/template"
	"keyturn/watch"
)

// renderer turns values into what the agent writes.
type renderer func(watch.Values) (follow.Texts, error)

// renderer adds to the options the secrets outside the prefix that a template names.
func (a *agent) renderer(prefix secret.Path, options *watch.Options) (renderer, error) {
	switch {
	case a.dir != "":
		return fileForEach, nil
	case a.templateFile == "":
		return a.inFormat, nil
	}
	t, err := readTemplate(a.templateFile, a.file, prefix)
	if err != nil {
		return nil, fmt.Errorf("--template %s: %w", a.templateFile, err)
	}
	options.Also = t.outside
	return t.render, nil
}

func (a *agent) inFormat(values watch.Values) (follow.Texts, error) {
	opened, err := openedIn(values)
	if err != nil {
		return nil, err
	}
	text, err := a.layout.Render(opened)
	return follow.Texts{"": text}, err
}

func fileForEach(values watch.Values) (texts follow.Texts, err error) {
	texts = follow.Texts{}
	for _, name := range values.Names() {
		if texts[name], err = values.Reveal(name); err != nil {
			return nil, err
		}
	}
	return texts, nil
}

// fileTemplate is a template whose folder is the agent's prefix.
type fileTemplate struct {
	template.Template
	file string
	// names has the watcher's name for each of the template's.
	names   map[string]string
	outside []string
}

func readTemplate(file, out string, prefix secret.Path) (*fileTemplate, error) {
	in, _ := os.Stat(file) // reading it gives the error
	if old, err := os.Stat(out); err == nil && os.SameFile(in, old) {
		return nil, misuse("is --out too, and would be overwritten")
	}
	text, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	t := &fileTemplate{file: file, names: map[string]string{}}
	if t.Template, err = template.Parse(string(text)); err != nil {
		return nil, err
	}
	for _, ref := range t.Refs() {
		path, err := ref.Path(prefix)
		if err != nil {
			return nil, err
		}
		if t.names[ref.Name] = path.RelativeTo(prefix); !path.Under(prefix) {
			t.names[ref.Name], t.outside = "/"+string(path), append(t.outside, string(path))
		}
	}
	return t, nil
}

func (t *fileTemplate) render(values watch.Values) (follow.Texts, error) {
	text, err := t.Expand(func(ref template.Ref) (secret.Value, error) {
		var raw json.RawMessage
		if err := values.Decode(t.names[ref.Name], &raw); err != nil {
			return secret.Value{}, fmt.Errorf("line %d, column %d: %w", ref.Line, ref.Column, err)
		}
		return secret.ParseValue(raw)
	})
	if err != nil {
		return nil, fmt.Errorf("--template %s: %w", t.file, err)
	}
	return follow.Texts{"": text.RevealText()}, nil
}
