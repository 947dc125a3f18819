//go:build unix

package yamlfile

import (
	"io/fs"
	"os"
	"syscall"
)

// keepOwner fails sooner than leave the application unable to read its file.
func keepOwner(out *os.File, old fs.FileInfo) error {
	stat, ok := old.Sys().(*syscall.Stat_t)
	if !ok {
		return nil
	}
	return out.Chown(int(stat.Uid), int(stat.Gid))
}
