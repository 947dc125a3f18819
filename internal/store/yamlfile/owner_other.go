//go:build !unix

package yamlfile

import (
	"io/fs"
	"os"
)

// keepOwner leaves the new file with the access that its folder gives.
func keepOwner(*os.File, fs.FileInfo) error { return nil }
