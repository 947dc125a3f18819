package follow

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"keyturn/internal/durable"
)

// Texts is what an [Output] is to hold, by name. A [File] has one text, named "".
type Texts map[string]string

// Output is where the agent keeps values. A reader sees the old texts or the new, and never a part.
type Output interface {
	// Write reports whether the texts are new, even beside an error. It calls before ahead of any such change.
	Write(texts Texts, before func() error) (changed bool, err error)
	// Sweep removes what Write has left for readers that were under way.
	Sweep() error
	// Marker names a file that may be made to remember that a reload is due.
	Marker() string
}

// Access says who may read the values.
type Access struct {
	Mode fs.FileMode
	// Owner and Group are -1 for the agent's own.
	Owner, Group int
}

func (a Access) matches(info fs.FileInfo) bool {
	return hasMode(info, a.Mode) && ownedBy(info, a.Owner, a.Group)
}

// grant changes the owner first, so that the mode never applies to another group.
func (a Access) grant(f *os.File) error {
	if a.Owner != -1 || a.Group != -1 {
		if err := f.Chown(a.Owner, a.Group); err != nil {
			return fmt.Errorf("set the owner or group: %w", bare(err))
		}
	}
	return f.Chmod(a.Mode)
}

// fill writes and closes a new file.
func (a Access) fill(f *os.File, text string) error {
	err := a.grant(f)
	if err == nil {
		_, err = f.WriteString(text)
	}
	return cmp.Or(err, f.Sync(), f.Close())
}

// File is an [Output] of one text. If Path is a link, the file behind it is replaced.
type File struct {
	Path string
	Access
}

// Write implements [Output].
func (f File) Write(texts Texts, before func() error) (changed bool, err error) {
	path := f.target()
	info, err := os.Stat(path)
	if err == nil && !info.Mode().IsRegular() {
		return false, fmt.Errorf("%s is not a regular file, and would be replaced by one", path)
	}
	if changed = err != nil || !hasText(path, texts[""]); changed {
		err = before()
	} else if f.matches(info) {
		return false, nil
	}
	if err == nil {
		err = f.replace(path, texts[""])
	}
	if err != nil {
		return false, fmt.Errorf("write %s: %w", path, bare(err))
	}
	return changed, nil
}

// Sweep implements [Output]. A reader keeps the file that it has open, so nothing is left.
func (File) Sweep() error { return nil }

// Marker implements [Output].
func (f File) Marker() string {
	dir, name := filepath.Split(f.target())
	return filepath.Join(dir, "."+name+".reload")
}

func (f File) target() string {
	if target, err := filepath.EvalSymlinks(f.Path); err == nil {
		return target
	}
	return f.Path
}

func (f File) replace(path, text string) error {
	temporary, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(temporary.Name()) }() // it is gone, if all went well
	if err := f.fill(temporary, text); err != nil {
		return err
	}
	return rename(temporary.Name(), path)
}

// rename also tries to make the change outlast a power cut. Some mounted folders cannot be synced,
// and there the agent writes the values again when it starts.
func rename(from, to string) error {
	err := os.Rename(from, to)
	if err == nil {
		_ = durable.Name(to)
	}
	return err
}

func hasText(path, text string) bool {
	old, err := os.ReadFile(path)
	return err == nil && string(old) == text
}

// bare drops a temporary file's name, which would only puzzle.
func bare(err error) error {
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return failure.Err
	}
	return err
}
