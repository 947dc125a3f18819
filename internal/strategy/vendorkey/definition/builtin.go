package definition

import (
	"embed"
	"fmt"
	"io/fs"
	"strings"
	"sync"

	"keyturn/internal/fault"
)

//go:embed builtin/*.yaml
var files embed.FS

// parsed holds each built-in definition from its first use on.
var parsed sync.Map

// Names lists the built-in definitions, in order.
func Names() (names []string) {
	entries, _ := fs.ReadDir(files, "builtin") // it is embedded
	for _, entry := range entries {
		names = append(names, strings.TrimSuffix(entry.Name(), ".yaml"))
	}
	return names
}

// Source returns the file of a built-in definition.
func Source(name string) ([]byte, error) {
	source, err := files.ReadFile("builtin/" + name + ".yaml")
	if err != nil {
		return nil, fault.NotFound.Errorf("there is no built-in vendor %.64q; there are %s", name, strings.Join(Names(), ", "))
	}
	return source, nil
}

// BuiltIn returns a built-in definition. Callers must not change it.
func BuiltIn(name string) (*Definition, error) {
	if d, ok := parsed.Load(name); ok {
		return d.(*Definition), nil
	}
	source, err := Source(name)
	if err != nil {
		return nil, err
	}
	d, err := Parse(source)
	if err != nil {
		return nil, fmt.Errorf("the built-in vendor %s: %w", name, err)
	}
	parsed.Store(name, d)
	return d, nil
}
