package sys

import (
	"fmt"
	"os"
	"path/filepath"
)

// MakeRunDir makes a folder for a server's own files. The default one, prong-UID, lies
// where anybody could have made it first, so it has to be ours alone.
func MakeRunDir(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	if filepath.Base(dir) != fmt.Sprintf("prong-%d", os.Geteuid()) {
		return nil
	}
	info, err := os.Lstat(dir)
	if err != nil {
		return err
	}
	if !info.IsDir() || info.Mode().Perm()&0o077 != 0 || !IsOwn(info) {
		return fmt.Errorf("%s is not a folder of this user's alone: remove it, or name another place with the pid directive", dir)
	}
	return nil
}

// IsOwn reports whether a file belongs to this process's user.
func IsOwn(info os.FileInfo) bool {
	owner, _ := ownerOf(info)
	return owner == os.Geteuid()
}
