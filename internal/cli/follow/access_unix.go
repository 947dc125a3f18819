//go:build unix

package follow

import (
	"io/fs"
	"syscall"
)

func hasMode(info fs.FileInfo, mode fs.FileMode) bool { return info.Mode().Perm() == mode }

func ownedBy(info fs.FileInfo, owner, group int) bool {
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && (owner == -1 || int(stat.Uid) == owner) && (group == -1 || int(stat.Gid) == group)
}
