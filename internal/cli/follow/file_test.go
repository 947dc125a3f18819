package follow_test

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"keyturn/internal/cli/follow"
)

var private = follow.Access{Mode: 0o600, Owner: -1, Group: -1}

func nothing() error { return nil }

func TestAFileIsWrittenThroughALinkAndLeavesNothingElse(t *testing.T) {
	dir := t.TempDir()
	target, link := filepath.Join(dir, "target"), filepath.Join(dir, "link")
	if err := errors.Join(os.WriteFile(target, []byte("old"), 0o644), os.Symlink(target, link)); err != nil {
		t.Fatal(err)
	}
	for _, want := range []bool{true, false} {
		if changed, err := (follow.File{Path: link, Access: private}).Write(follow.Texts{"": "new"}, nothing); err != nil || changed != want {
			t.Fatalf("got %v, %v; want %v", changed, err, want)
		}
	}
	text, _ := os.ReadFile(target)
	if files, _ := os.ReadDir(dir); string(text) != "new" || len(files) != 2 {
		t.Errorf("the target holds %q, among %v", text, files)
	}
	if _, err := (follow.File{Path: dir, Access: private}).Write(follow.Texts{"": "new"}, nothing); err == nil {
		t.Error("a folder was taken for a file")
	}
}

func TestAPIDFileNamesOneProcessOrNone(t *testing.T) {
	file := filepath.Join(t.TempDir(), "pid")
	for text, want := range map[string]int{"42\n": 42, "42\r\n/var/lib/db\n": 42, "": 0, "0": 0, "-1": 0, "4294967295": 0, "pid": 0} {
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if pid, err := follow.ReadPID(file); pid != want || (err == nil) != (want > 0) {
			t.Errorf("%q: got %d, %v; want %d", text, pid, err, want)
		}
	}
}
