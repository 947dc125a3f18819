package manifest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"keyturn/internal/secret"
)

// The keys of a reference. All others that begin with one $ are reserved, so
// that a misspelt reference is never stored as a value.
const (
	fromEnv    = "$env"
	fromFile   = "$file"
	fromSecret = "$secret"
)

// reference is a value that is kept outside the file.
type reference struct {
	source, target string
	state          progress
}

type progress int

const (
	untried progress = iota
	trying
	resolved
	failed
)

func (r *reference) String() string { return "{" + r.source + ": " + printable(r.target) + "}" }

// takeReference reports whether n is written as one.
func (c *checker) takeReference(n *node) bool {
	i := slices.IndexFunc(n.children, func(key *node) bool {
		return slices.Contains([]string{fromEnv, fromFile, fromSecret}, key.name)
	})
	if i < 0 {
		return false
	}
	switch key, s := n.children[i], n.shape; {
	case len(n.children) > 1:
		c.addName(key, "must be the only key of its mapping")
	case key.kind != text || key.text == "":
		c.add(key, "must be a name or a path, as a string")
	case s.kind != text && s.kind != anything || s.choices != nil:
		c.add(n, "cannot be a reference: write it in the file")
	case key.name == fromSecret && !s.is(sealed):
		c.add(n, "is stored unsealed, so it cannot come from a secret")
	default:
		n.reference = &reference{source: key.name, target: key.text}
	}
	return true
}

// unescape turns the user's own key $$x into $x.
func (c *checker) unescape(n *node) {
	switch {
	case c.literal:
	case strings.HasPrefix(n.name, "$$"):
		n.name = n.name[1:]
	case strings.HasPrefix(n.name, "$"):
		c.addName(n, "unknown reference: use $env, $file or $secret, or begin with $$ for a key that starts with $")
	}
}

// resolve replaces the references in n by their values, and reports whether all went well.
func (p *planner) resolve(ctx context.Context, n *node) bool {
	ok := true
	n.walk(func(n *node) {
		r := n.reference
		if r == nil {
			return
		}
		switch r.state {
		case trying:
			p.add(n, "%s: leads back to itself", r)
		case untried:
			r.state = trying
			r.state = p.fill(ctx, n)
		}
		ok = ok && r.state == resolved
	})
	return ok
}

func (p *planner) fill(ctx context.Context, n *node) progress {
	value, err := p.fetch(ctx, n.reference)
	if err != nil {
		p.add(n, "%s: %v", n.reference, err)
		return failed
	}
	if n.shape.kind == text && value.kind != text {
		if value.kind >= list && n.name != "credentials" { // only Google's key file is an object
			p.add(n, "%s: is not a string: name one key of it, as PATH#KEY", n.reference)
			return failed
		}
		value = textNode(string(value.reveal()))
	}
	n.become(value)
	c := checker{literal: true}
	if c.check(n, n.shape); len(c.problems) > 0 {
		p.problems = append(p.problems, c.problems...)
		return failed
	}
	return resolved
}

func (p *planner) fetch(ctx context.Context, r *reference) (value *node, err error) {
	var content string
	switch r.source {
	case fromSecret:
		return p.fetchSecret(ctx, r.target)
	case fromFile:
		content, err = readBeside(p.file.name, r.target)
	default:
		// CI systems give a secret that is missing as an empty variable.
		if content = os.Getenv(r.target); content == "" {
			err = errors.New("the variable is not set, or is empty")
		} else if strings.ToValidUTF8(content, "") != content {
			err = errors.New("the variable is not UTF-8 text")
		}
	}
	return textNode(content), err
}

// readBeside drops the line end that editors and echo put after a lone line. A
// key of several lines keeps its own, which OpenSSH needs.
func readBeside(manifest, name string) (string, error) {
	if !filepath.IsAbs(name) {
		name = filepath.Join(filepath.Dir(manifest), name)
	}
	file, err := os.Open(name)
	if err != nil {
		return "", err
	}
	defer file.Close()
	content, err := ReadText(file)
	if line := strings.TrimRight(content, "\n"); !strings.Contains(line, "\n") {
		content = line
	}
	if err == nil && content == "" {
		err = errors.New("the file is empty")
	}
	return content, err
}

func (p *planner) fetchSecret(ctx context.Context, target string) (*node, error) {
	name, key, hasKey := strings.Cut(target, "#")
	path, err := p.file.locate(name)
	if err != nil {
		return nil, fmt.Errorf("the path %w", err)
	}
	whole, err := p.valueOf(ctx, path)
	if err != nil {
		return nil, err
	}
	if hasKey {
		var found bool
		if whole, found = whole.Field(key); !found {
			return nil, errors.New("the secret's value has no such key")
		}
	}
	return parseJSON(string(whole.Reveal()))
}

// valueOf returns what a secret holds, or will hold once this file is applied.
func (p *planner) valueOf(ctx context.Context, path secret.Path) (secret.Value, error) {
	w := p.declared[path]
	switch {
	case w == nil || p.server.secrets[path].Version > 0:
		return p.server.read(ctx, path)
	case w.value() == nil:
		return secret.Value{}, errors.New("that secret has no value yet: give it an initial one, or apply it first")
	case !p.resolve(ctx, w.value()):
		return secret.Value{}, errors.New("that secret's initial value cannot be had")
	}
	return secret.ParseValue(w.value().reveal())
}
