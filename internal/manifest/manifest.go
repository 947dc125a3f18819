// Package manifest makes a tenant match a file, through the public API.
//
// [Parse] and [ParseDotenv] judge a file by itself. [File.Plan] resolves its
// references, holds it against the server and finds the difference. Only
// [Plan.Apply] writes. [Export] goes the other way.
package manifest

import (
	"context"
	"errors"
	"io"
	"path"
	"path/filepath"
	"strings"
	"unicode"

	"keyturn/internal/secret"
	"keyturn/internal/settings"
)

// File is what a manifest, an ESC environment or a .env file asks for.
type File struct {
	name   string
	prefix secret.Path
	kinds  settings.Kinds
	// root holds the sections other than secrets.
	root    *node
	secrets []*wanted
	// finish, if it is set, finds the secrets of a file that builds on what the server has.
	finish func(context.Context, *server) (problems, error)
}

// wanted is one secret of a file.
type wanted struct {
	path secret.Path
	// entry has a manifest's form, whatever the file's own was.
	entry *node
	// partial leaves alone what the entry does not mention. Other products' files
	// have no way to mention a policy or a store.
	partial bool
	// onConflict is what becomes of the entry's value if the secret has another.
	onConflict conflict
	// databaseRotator marks one of ESC's, which can say only a part of a strategy.
	databaseRotator bool
	notes           []string
}

type conflict int

const (
	// ignore does not even look: the value was only for a start.
	ignore conflict = iota
	// mention keeps the secret's value, and says that it differs.
	mention
	// replace puts the file's value in the place of one that no rotation made.
	replace
)

func (w *wanted) value() *node { return w.entry.get("initial").get("value") }

// Parse reads a manifest or a Pulumi ESC environment, as YAML or JSON. The name
// is for errors, and $file references start from its folder. Every secret's path
// is put under the prefix.
func Parse(name string, r io.Reader, prefix secret.Path, kinds settings.Kinds) (*File, error) {
	source, err := ReadText(r)
	if err != nil {
		return nil, inFile(name, err)
	}
	root, err := parseDocument(name, source)
	if p, placed := errors.AsType[problem](err); placed {
		err = problems{p}.namingSpaces(source)[0]
	}
	if err != nil {
		return nil, inFile(name, err)
	}
	f := &File{name: name, prefix: prefix, kinds: kinds}
	var found problems
	if root.get("version") == nil && (root.get("values") != nil || root.get("imports") != nil) {
		found = f.readEnvironment(root)
	} else {
		found = f.readManifest(root)
	}
	if len(found) > 0 {
		return nil, found.namingSpaces(source).in(name)
	}
	return f, nil
}

func parseDocument(name, source string) (*node, error) {
	if assignmentPattern.MatchString(firstStatement(source)) {
		return nil, errors.New("this is a .env file, and not a manifest: use keyturn import FILE --prefix PATH")
	}
	if strings.HasPrefix(firstStatement(source), "```") {
		return nil, problemAt(source, strings.Index(source, "```"), "remove the Markdown fence")
	}
	if strings.TrimSpace(source) == "" {
		return nil, errors.New("the file is empty: a manifest begins with version: 1")
	}
	root, err := parseJSON(source)
	if err != nil && !strings.EqualFold(filepath.Ext(name), ".json") {
		root, err = parseYAML(source)
	}
	if err == nil && (root == nil || root.kind != object) {
		err = errors.New("this is not a manifest, which is a mapping that begins with version: 1; for a .env file, use keyturn import")
	}
	return root, err
}

// firstStatement returns the first line that is neither blank nor a comment.
func firstStatement(source string) string {
	for line := range strings.Lines(source) {
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			return line
		}
	}
	return ""
}

func (f *File) readManifest(root *node) problems {
	var c checker
	if version := root.get("version"); version != nil && version.kind != null && version.text != "1" && version.text != "1.0" {
		c.add(version, "must be 1, the only one that this keyturn reads")
		return c.problems
	}
	c.check(root, format(f.kinds))
	f.root = root
	for _, section := range sections() {
		for _, entry := range root.get(section.name).all() {
			if err := section.checkName(entry.name); err != nil {
				c.addName(entry, "%v", err)
			}
		}
	}
	for _, entry := range root.get(secrets).all() {
		f.add(entry.name, &wanted{entry: entry}, &c.problems)
	}
	return c.problems
}

// add gives a secret its path, which is the name below the prefix.
func (f *File) add(name string, w *wanted, found *problems) {
	_, err := secret.ParsePath(name) // before Join can tidy a mistake away
	if err == nil {
		w.path, err = secret.ParsePath(path.Join(string(f.prefix), name))
	}
	if err != nil {
		found.addName(w.entry, "the path %v", err)
	}
	f.secrets = append(f.secrets, w)
}

// locate reads the path of a secret that the file mentions, where ./ is the prefix.
func (f *File) locate(text string) (secret.Path, error) {
	if rest, relative := strings.CutPrefix(text, "./"); relative {
		text = strings.TrimPrefix(string(f.prefix)+"/"+rest, "/")
	}
	return secret.ParsePath(text)
}

func (s section) checkName(name string) error {
	if s.name == stores {
		if _, err := secret.ParsePath(name); err != nil || len(name) > 64 || strings.Contains(name, "/") || name == "keyturn" {
			return errors.New(`the name must be 1 to 64 characters of A-Z a-z 0-9 _ - . and not "keyturn"`)
		}
	}
	if strings.TrimSpace(name) == "" || len(name) > 200 || strings.ContainsFunc(name, unicode.IsControl) {
		return errors.New("the name must be one line of 1 to 200 bytes")
	}
	return nil
}
