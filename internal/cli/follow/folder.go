package follow

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"keyturn/internal/durable"
)

// No secret's name has an @.
const (
	currentLink   = ".@current"
	versionPrefix = ".@values-"
)

// Folder is an [Output] with a file for each text. The folder itself stays, so that it can be a mount:
//
//	DB -> .@current/DB
//	.@current -> .@values-123
//	.@values-123/DB
//
// One rename of .@current changes every file. What else the folder holds is left alone.
type Folder struct {
	Path string
	Access
}

// Write implements [Output].
func (f Folder) Write(texts Texts, before func() error) (changed bool, err error) {
	links, err := f.linksFor(texts)
	if err != nil {
		return false, err
	}
	if changed = !f.holds(texts); changed {
		if err := f.swap(texts, links, before); err != nil {
			return false, fmt.Errorf("write %s: %w", f.Path, bare(err))
		}
	}
	return changed, f.unlinkOthers(links)
}

// Marker implements [Output].
func (f Folder) Marker() string { return f.at(".@reload") }

// Sweep implements [Output].
func (f Folder) Sweep() error {
	current, _ := os.Readlink(f.at(currentLink)) // with none, all are old
	entries, err := os.ReadDir(f.Path)
	for _, entry := range entries {
		if name := entry.Name(); strings.HasPrefix(name, versionPrefix) && name != current {
			err = cmp.Or(err, os.RemoveAll(f.at(name)))
		}
	}
	return err
}

func (f Folder) at(names ...string) string { return filepath.Join(f.Path, filepath.Join(names...)) }

// linksFor returns the names at the top of the folder, if the texts can have them.
func (f Folder) linksFor(texts Texts) (links []string, err error) {
	for _, name := range slices.Sorted(maps.Keys(texts)) {
		if !filepath.IsLocal(name) || strings.Contains(name, "@") {
			return nil, fmt.Errorf("%q cannot be the name of a file", name)
		}
		for dir := path.Dir(name); dir != "."; dir = path.Dir(dir) {
			if _, taken := texts[dir]; taken {
				return nil, fmt.Errorf("%s would be both a file and the folder of %s; rename one, or use a longer prefix", dir, name)
			}
		}
		top, _, _ := strings.Cut(name, "/")
		if _, err := os.Lstat(f.at(top)); err == nil && !f.isLink(top) {
			return nil, fmt.Errorf("%s was not made by the agent, and would be replaced; move it away", f.at(top))
		}
		links = append(links, top)
	}
	return links, nil
}

func (f Folder) isLink(name string) bool {
	target, err := os.Readlink(f.at(name))
	return err == nil && target == filepath.Join(currentLink, name)
}

// holds reports whether a reader finds these texts and no others.
func (f Folder) holds(texts Texts) bool {
	files := 0
	err := fs.WalkDir(os.DirFS(f.at(currentLink)), ".", func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files++
		}
		return err
	})
	for name, text := range texts {
		if info, err := os.Stat(f.at(name)); err != nil || !f.matches(info) || !hasText(f.at(name), text) {
			return false
		}
	}
	return err == nil && files == len(texts)
}

func (f Folder) swap(texts Texts, links []string, before func() error) (err error) {
	if err := makeFolder(f.Path); err != nil {
		return err
	}
	if err := before(); err != nil {
		return err
	}
	dir, err := os.MkdirTemp(f.Path, versionPrefix)
	if err != nil {
		return err
	}
	next := dir + ".link"
	defer func() {
		if err != nil {
			_, _ = os.RemoveAll(dir), os.Remove(next) // or else Sweep will
		}
	}()
	for name, text := range texts {
		if err := f.create(dir, name, text); err != nil {
			return err
		}
	}
	// A new name's link leads nowhere until the swap, so it appears with the rest.
	for _, name := range links {
		if err := os.Symlink(filepath.Join(currentLink, name), f.at(name)); err != nil && !f.isLink(name) {
			return err
		}
	}
	if err := cmp.Or(os.Chmod(dir, 0o755), os.Symlink(filepath.Base(dir), next)); err != nil {
		return err
	}
	_ = durable.Name(filepath.Join(dir, "any")) // as in rename
	return rename(next, f.at(currentLink))
}

func (f Folder) create(dir, name, text string) error {
	segments := strings.Split(name, "/")
	for _, segment := range segments[:len(segments)-1] {
		dir = filepath.Join(dir, segment)
		if err := makeFolder(dir); err != nil {
			return err
		}
	}
	file, err := os.OpenFile(filepath.Join(dir, path.Base(name)), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	return f.fill(file, text)
}

// makeFolder lets anyone pass, whatever the umask, as the files' own mode guards the values.
// A folder that is there already keeps its mode.
func makeFolder(dir string) error {
	switch err := os.Mkdir(dir, 0o755); {
	case errors.Is(err, fs.ErrExist):
		return nil
	case err != nil:
		return err
	}
	return os.Chmod(dir, 0o755)
}

func (f Folder) unlinkOthers(links []string) error {
	entries, err := os.ReadDir(f.Path)
	for _, entry := range entries {
		if name := entry.Name(); !slices.Contains(links, name) && f.isLink(name) {
			err = cmp.Or(err, os.Remove(f.at(name)))
		}
	}
	return err
}
