//go:build unix

package follow_test

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"keyturn/internal/cli/follow"
	"keyturn/internal/testenv/expect"
)

func write(t *testing.T, out follow.Output, texts follow.Texts) bool {
	t.Helper()
	return expect.Value(out.Write(texts, nothing))(t)
}

func TestAFolderChangesInOneStep(t *testing.T) {
	folder := follow.Folder{Path: t.TempDir(), Access: private}
	write(t, folder, follow.Texts{"a": "0", "tls/b": "0"})
	number := func(name string) int {
		text, err := os.ReadFile(filepath.Join(folder.Path, name))
		n, notNumber := strconv.Atoi(string(text))
		if err != nil || notNumber != nil {
			t.Errorf("%s holds %q: %v", name, text, err)
		}
		return n
	}
	var done atomic.Bool
	var reader sync.WaitGroup
	reader.Go(func() {
		for !done.Load() && !t.Failed() {
			if a, b, again := number("a"), number("tls/b"), number("a"); b < a || again < b {
				t.Errorf("read %d, %d and %d: one file was ahead of the other", a, b, again)
			}
		}
	})
	defer func() { done.Store(true); reader.Wait() }()
	for i := 1; i <= 30; i++ {
		write(t, folder, follow.Texts{"a": strconv.Itoa(i), "tls/b": strconv.Itoa(i)})
	}
}

func TestAFolderHasTheSecretsAndLeavesTheRestAlone(t *testing.T) {
	folder := follow.Folder{Path: t.TempDir(), Access: private}
	at := func(name string) string { return filepath.Join(folder.Path, name) }
	expect.OK(t, os.WriteFile(at("theirs"), []byte("kept"), 0o600))
	write(t, folder, follow.Texts{"gone": "1", "db/gone": "1", "db/kept": "1"})
	texts := follow.Texts{"db/kept": "1", "..data": "2"}
	expect.Equal(t, "changed by a deletion", write(t, folder, texts), true)
	expect.Equal(t, "changed by the same texts", write(t, folder, texts), false)
	for _, damaged := range []string{"db/kept", "db", ".@current"} {
		expect.OK(t, os.Remove(at(damaged)))
		expect.Equal(t, "changed after the loss of "+damaged, write(t, folder, texts), true)
	}
	for want, refused := range map[string]follow.Texts{
		"not made by the agent": {"theirs": "x"}, "both a file and": {"db": "x", "db/kept": "x"}, "cannot be the name": {"../out": "x"},
	} {
		_, err := folder.Write(refused, nothing)
		expect.Mentions(t, err, want)
	}
	expect.OK(t, folder.Sweep())
	var names []string
	for _, dir := range []string{".", "db"} {
		for _, entry := range expect.Value(os.ReadDir(at(dir)))(t) {
			names = append(names, strings.TrimRight(entry.Name(), "0123456789"))
		}
	}
	expect.Equal(t, "the names", strings.Join(names, " "), "..data .@current .@values- db theirs kept")
	expect.Equal(t, "their file", string(expect.Value(os.ReadFile(at("theirs")))(t)), "kept")
}

func TestFilesGetTheirModeAndOwnerOrAreNotWritten(t *testing.T) {
	file, dir := filepath.Join(t.TempDir(), "file"), t.TempDir()
	theirs := follow.Access{Mode: 0o664, Owner: 4321, Group: 8765}
	for name, output := range map[string]func(follow.Access) follow.Output{
		"":    func(a follow.Access) follow.Output { return follow.File{Path: file, Access: a} },
		"KEY": func(a follow.Access) follow.Output { return follow.Folder{Path: dir, Access: a} },
	} {
		write(t, output(private), follow.Texts{name: "same"})
		_, err := output(theirs).Write(follow.Texts{name: "same"}, nothing)
		want := theirs
		if os.Getuid() != 0 { // only root may give a file away
			expect.Mentions(t, err, "set the owner or group")
			want = follow.Access{Mode: 0o600, Owner: os.Getuid(), Group: os.Getgid()}
		}
		info := expect.Value(os.Stat(map[string]string{"": file, "KEY": filepath.Join(dir, "KEY")}[name]))(t)
		stat := info.Sys().(*syscall.Stat_t)
		expect.Equal(t, "access", follow.Access{Mode: info.Mode(), Owner: int(stat.Uid), Group: int(stat.Gid)}, want)
	}
}
