package environ

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"keyturn/internal/cli/screen"
	"keyturn/internal/wire"
)

// Format is a way to write secrets down. It is a flag's value.
type Format string

// The formats.
const (
	// JSON is the API's own answer, and alone has previous values.
	JSON Format = "json"
	// Dotenv reads the same in the common readers, and a shell may source it.
	Dotenv Format = "dotenv"
	// These are each for one reader, and take values that Dotenv refuses.
	DotenvNode   Format = "dotenv-node"
	DotenvPython Format = "dotenv-python"
	DotenvGo     Format = "dotenv-go"
	// DotenvEscaped has backslash escapes, and refuses nothing.
	DotenvEscaped Format = "dotenv-escaped"
	Shell         Format = "shell"
	// Bare is one secret's value and nothing else, as a key file is.
	Bare Format = "value"
)

// Formats lists their names.
func Formats() []string {
	return []string{
		string(JSON), string(Dotenv), string(Shell), string(Bare),
		string(DotenvNode), string(DotenvPython), string(DotenvGo), string(DotenvEscaped),
	}
}

// Set refuses an unknown format before any value is read.
func (f *Format) Set(name string) error {
	if !slices.Contains(Formats(), name) {
		return errors.New("must be one of " + strings.Join(Formats(), ", "))
	}
	*f = Format(name)
	return nil
}

func (f *Format) String() string { return string(*f) }

// Type names the flag's value in the help.
func (*Format) Type() string { return "format" }

// Mask stands for a value, and says nothing of its length.
const Mask = "********"

// Layout is all that decides a text, but for the secrets.
type Layout struct {
	Format Format
	Naming
	// Masked hides the values that are not public.
	Masked bool
}

// Render writes the secrets down. It refuses a value that the format's readers would misread.
func (l Layout) Render(opened wire.Opened) (string, error) {
	switch l.Format {
	case JSON:
		return screen.Indented(l.mask(opened)), nil
	case Bare:
		values := slices.Collect(maps.Values(l.mask(opened).Values))
		if len(values) != 1 {
			return "", fmt.Errorf("the format value is for one secret, and there are %d; give a whole path", len(values))
		}
		return Text(current(values[0])), nil
	}
	variables, err := l.Variables(opened)
	if err != nil {
		return "", err
	}
	for i, v := range variables {
		if l.hides(opened, v.Secret) {
			variables[i].Value = Mask
		}
	}
	for _, d := range dialects() {
		if d.format == l.Format {
			return d.write(variables)
		}
	}
	return "", fmt.Errorf("there is no format %q", l.Format)
}

func (l Layout) hides(opened wire.Opened, name string) bool {
	return l.Masked && !slices.Contains(opened.Public, name)
}

func (l Layout) mask(opened wire.Opened) wire.Opened {
	opened.Values = maps.Clone(opened.Values)
	for name, v := range opened.Values {
		for _, part := range []*json.RawMessage{&v.Current, &v.Previous, &v.Response} {
			if *part != nil && l.hides(opened, name) {
				*part = json.RawMessage(`"` + Mask + `"`)
			}
		}
		opened.Values[name] = v
	}
	return opened
}
