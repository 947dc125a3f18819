package manifest

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"keyturn/internal/client"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
)

// Exporting holds the options of an export.
type Exporting struct {
	JSON bool
	// Templates gives the text of each template in place of the mask. It may hold a password.
	Templates bool
}

// Export returns a manifest of the tenant, or only of the secrets under a prefix.
// It reads no value, and credentials come out as the mask.
func Export(ctx context.Context, c *client.Client, prefix secret.Path, how Exporting, kinds settings.Kinds) ([]byte, error) {
	s := newServer(c, kinds)
	root := (&node{kind: object}).add("version", &node{kind: number, text: "1"})
	for _, of := range sections() {
		if prefix != "" && of.name != rotationPolicies && of.name != secretPolicies {
			continue
		}
		if err := s.load(ctx, of, prefix == ""); err != nil {
			return nil, err
		}
		entries := &node{kind: object}
		for _, name := range slices.Sorted(maps.Keys(s.things[of.name])) {
			if t := s.things[of.name][name]; !t.given && prefix == "" {
				entries.add(name, t.entry)
			}
		}
		root.add(of.name, entries)
	}
	if err := s.list(ctx, prefix); err != nil {
		return nil, err
	}
	root.add(secrets, &node{kind: object})
	for _, path := range slices.Sorted(maps.Keys(s.secrets)) {
		entry, err := s.entryOf(path)
		if err != nil {
			return nil, err
		}
		if n := entry.get("template"); n != nil && how.Templates {
			if n.text, err = s.templateText(ctx, path); err != nil {
				return nil, fmt.Errorf("the template %s: %w", path, err)
			}
		}
		root.get(secrets).add(string(path), entry)
	}
	root.children = slices.DeleteFunc(root.children, func(n *node) bool { return n.kind == object && len(n.children) == 0 })
	root.walk(polish)
	if !how.JSON {
		return appendYAML(nil, root, ""), nil
	}
	var out bytes.Buffer
	err := json.Indent(&out, root.reveal(), "", "  ")
	return append(out.Bytes(), '\n'), err
}

// polish makes the server's view read as a person would write it.
func polish(n *node) {
	if strings.HasPrefix(n.name, "$") {
		n.name = "$" + n.name
	}
	if n.shape == nil || n.shape.fields == nil {
		return
	}
	// Without a signing secret the file also applies to a server that has none.
	n.children = slices.DeleteFunc(n.children, func(child *node) bool { return child.shape.is(kept) && child.text != "false" })
	fields, _ := n.shape.fieldsFor(n)
	slices.SortStableFunc(n.children, func(a, b *node) int {
		return cmp.Compare(slices.Index(namesOf(fields), a.name), slices.Index(namesOf(fields), b.name))
	})
}
