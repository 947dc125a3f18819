package follow

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// WriteFile gives a file this text and the mode 0600, and reports whether the text
// is new. A reader sees the old text or the new, and never a part.
func WriteFile(path, text string) (changed bool, err error) {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	info, err := os.Stat(path)
	if err == nil && !info.Mode().IsRegular() {
		return false, fmt.Errorf("%s is not a regular file, and would be replaced by one", path)
	}
	if old, readErr := os.ReadFile(path); err == nil && readErr == nil && string(old) == text {
		if info.Mode().Perm() != 0o600 {
			err = os.Chmod(path, 0o600)
		}
		return false, err
	}
	if err = replace(path, text); err == nil {
		return true, nil
	}
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		err = failure.Err // the temporary file's name would only puzzle
	}
	return false, fmt.Errorf("write %s: %w", path, err)
}

func replace(path, text string) error {
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(f.Name()) }() // it is gone, if all went well
	_, err = f.WriteString(text)
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}

// ReadPID returns the process id in a file. It refuses 0 and below, which name many processes.
func ReadPID(path string) (int, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return 0, err
	}
	first, _, _ := strings.Cut(string(text), "\n")
	pid, err := strconv.ParseInt(strings.TrimSpace(first), 10, 32)
	if err != nil || pid < 1 {
		return 0, fmt.Errorf("%s does not begin with a process id", path)
	}
	return int(pid), nil
}
