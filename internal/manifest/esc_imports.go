package manifest

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"keyturn/internal/secret"
	"keyturn/internal/secret/template"
)

// escImport is another environment, which is the secrets under the prefix of that name.
type escImport struct {
	prefix secret.Path
	// merge makes its values the importer's own.
	merge bool
	at    *node
}

func (e *environment) readImports(imports *node) {
	if imports != nil && imports.kind != list && imports.kind != null {
		e.add(imports, "must be a list of environments, such as [shop/base]")
		return
	}
	for _, n := range imports.all() {
		name, merge := n.text, true
		if n.kind == object && len(n.children) == 1 {
			options := n.children[0]
			e.check(options, record("", "", onOff("merge", "")))
			name, merge = options.name, options.get("merge").str() != "false"
		}
		switch prefix, err := secret.ParsePath(name); {
		case strings.ContainsAny(name, "@:"):
			e.add(n, "a revision or a tag has no meaning here, where a template always has the current value: remove it")
		case err != nil:
			e.add(n, "the environment's name %v", err)
		case e.file.prefix.Under(prefix) || prefix.Under(e.file.prefix):
			e.add(n, "overlaps this file's own prefix, %s", e.file.prefix)
		default:
			e.imports, e.others[prefix] = append(e.imports, escImport{prefix, merge, n}), scope{}
		}
	}
}

// otherEnvironment splits ${imports["a/b"].x} and ${environments.a.b.x}. It returns "" for any other reference.
func otherEnvironment(access []string) (prefix secret.Path, rest []string) {
	length := map[string]int{"imports": 2, "environments": 3}[access[0]]
	if length == 0 || len(access) < length {
		return "", nil
	}
	prefix, _ = secret.ParsePath(strings.Join(access[1:length], "/")) // a bad name is then not found
	return prefix, access[length:]
}

func (e *environment) noteEnvironments(n *node) {
	pieces, _ := parseInterpolation(n.text) // a mistake is reported when the text is used
	for _, p := range pieces {
		if p.access == nil {
			continue
		}
		if prefix, _ := otherEnvironment(p.access); prefix != "" {
			e.others[prefix] = scope{}
		}
	}
}

// inherit reads the other environments, and returns the imported secrets that nothing overrides.
func (e *environment) inherit(ctx context.Context, s *server) (inherited []*member, err error) {
	for prefix, others := range e.others {
		if err := s.list(ctx, prefix); err != nil {
			return nil, err
		}
		for _, path := range slices.Sorted(maps.Keys(s.secrets)) {
			if name := path.RelativeTo(prefix); path.Under(prefix) && path != prefix {
				if others[name], err = s.member(ctx, name, path); err != nil {
					return nil, err
				}
			}
		}
	}
	winners := layers{scope{}, map[string]bool{}}
	for _, m := range e.members {
		winners.add(m)
	}
	for _, imported := range slices.Backward(e.imports) {
		others := e.others[imported.prefix]
		if len(others) == 0 {
			e.add(imported.at, "there are no secrets under %s: first apply that environment's file with --prefix %[1]s", imported.prefix)
		}
		if !imported.merge {
			continue
		}
		var added []*member
		for _, name := range slices.Sorted(maps.Keys(others)) {
			switch hidden, merged, err := winners.meet(ctx, s, others[name]); {
			case err != nil:
				return nil, err
			case merged:
				e.add(imported.at, "ESC would merge its mapping %s with a later one, and Keyturn cannot merge a secret's keys: keep them in one environment", name)
			case !hidden:
				added = append(added, others[name])
				inherited = append(inherited, &member{name: name, path: others[name].path, value: imported.at})
			}
		}
		for _, m := range added {
			winners.add(m)
		}
	}
	return inherited, nil
}

// layers holds the secrets of the file and of its later imports, which win over earlier ones.
type layers struct {
	secrets scope
	folders map[string]bool
}

func (l layers) add(m *member) {
	l.secrets[m.name] = m
	for folder := secret.Path(m.name).Dir(); folder != ""; folder = folder.Dir() {
		l.folders[string(folder)] = true
	}
}

// meet reports whether something takes m's place, and whether both are mappings, which ESC merges.
func (l layers) meet(ctx context.Context, s *server, m *member) (hidden, merged bool, err error) {
	if l.folders[m.name] {
		merged, err = m.isMapping(ctx, s)
		return true, merged, err
	}
	for name := secret.Path(m.name); name != ""; name = name.Dir() {
		if winner := l.secrets[string(name)]; winner != nil {
			if merged, err = winner.isMapping(ctx, s); merged && string(name) == m.name {
				merged, err = m.isMapping(ctx, s)
			}
			return true, merged, err
		}
	}
	return false, false, nil
}

// isMapping is false for a function's result, which replaces what it overrides.
func (m *member) isMapping(ctx context.Context, s *server) (bool, error) {
	switch {
	case m.output != "" || m.isTemplate:
		return false, nil
	case m.value != nil:
		return m.value.kind == object, nil
	}
	value, err := s.read(ctx, m.path)
	return value.IsObject(), err
}

// member describes a secret of another environment. One that was itself imported
// is followed to where it came from, so that its keys can be named.
func (s *server) member(ctx context.Context, name string, path secret.Path) (*member, error) {
	if s.isTemplate(path) {
		text, err := s.templateText(ctx, path)
		if err != nil {
			return nil, fmt.Errorf("the template %s: %w", path, err)
		}
		parsed, _ := template.Parse(text) // the server has checked it
		if ref, whole := parsed.Whole(); whole && text == "${"+ref.Name+"}" && strings.HasPrefix(ref.Name, "/") {
			path = secret.Path(ref.Name[1:])
			if err := s.describe(ctx, []secret.Path{path}); err != nil {
				return nil, err
			}
		}
	}
	m := &member{name: name, path: path, isTemplate: s.isTemplate(path)}
	if d := s.secrets[path]; d.Source != nil {
		m.output = "response"
	} else if d.Strategy != nil && string(d.Strategy) != "null" {
		m.output = "current"
	}
	return m, nil
}
