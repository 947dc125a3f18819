package follow

import "io/fs"

// hasMode is always true, as Windows has no modes.
func hasMode(fs.FileInfo, fs.FileMode) bool { return true }

// ownedBy knows of no owners, so that asking for one fails when the file is written.
func ownedBy(_ fs.FileInfo, owner, group int) bool { return owner == -1 && group == -1 }
