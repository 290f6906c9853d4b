package sys

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// OpenOwn is os.OpenFile for a file whose contents matter. In a folder where anybody may make files,
// such as /tmp, it refuses what another user could have put there first: that user's file, or a link.
func OpenOwn(path string, flag int, perm fs.FileMode) (*os.File, error) {
	return openChecked(path, flag, perm, func(info fs.FileInfo, inSharedFolder bool) string {
		if !inSharedFolder {
			return ""
		}
		return whyNotOwn(info, true)
	})
}

// WriteOwn is os.WriteFile by way of OpenOwn.
func WriteOwn(path string, data []byte, perm fs.FileMode) error {
	f, err := OpenOwn(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, perm)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	return errors.Join(err, f.Close())
}

// OpenPrivate opens or makes a file that no other user may read or write, in whatever folder.
func OpenPrivate(path string, flag int) (*os.File, error) {
	return openChecked(path, flag|os.O_CREATE, 0o600, func(info fs.FileInfo, inSharedFolder bool) string {
		if !info.Mode().IsRegular() && !inSharedFolder {
			return "" // the caller refuses a device, and what a link leads to is checked once it is open
		}
		if why := whyNotOwn(info, false); why != "" || info.Mode().Perm()&0o077 == 0 {
			return why
		}
		return fmt.Sprintf("its mode %04o lets other users in: remove it, or chmod it to 0600", info.Mode().Perm())
	})
}

// openChecked asks objection about the name, and again about the file that it has opened. The first
// look gives the clearer error and opens no planted pipe. Only the second is proof against a swap.
func openChecked(path string, flag int, perm fs.FileMode, objection func(info fs.FileInfo, inSharedFolder bool) string) (*os.File, error) {
	dir, _ := filepath.Split(path) // not cleaned, since ".." may follow a link
	folder, err := os.Stat(dir + ".")
	isShared := hasOwners && err == nil && folder.Mode().Perm()&0o002 != 0
	if isShared {
		flag |= noFollow
	}
	check := func(info fs.FileInfo) error {
		if why := objection(info, isShared); why != "" {
			return &fs.PathError{Op: "open", Path: path, Err: fmt.Errorf("%w: %s", fs.ErrPermission, why)}
		}
		return nil
	}
	if info, err := os.Lstat(path); err == nil {
		if err := check(info); err != nil {
			return nil, err
		}
	}
	f, err := os.OpenFile(path, flag&^os.O_TRUNC, perm)
	if err != nil {
		return nil, err
	}
	info, err := f.Stat()
	if err == nil {
		err = check(info)
	}
	if err == nil && flag&os.O_TRUNC != 0 && info.Mode().IsRegular() {
		err = f.Truncate(0)
	}
	if err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

// whyNotOwn says why a file may be another user's doing, and what to do about it, or else nothing.
func whyNotOwn(info fs.FileInfo, trustsRoot bool) string {
	const cure = ": remove it, or use a folder that only this user can write to"
	owner, links := ownerOf(info)
	switch {
	case info.Mode()&fs.ModeSymlink != 0:
		return "it is a symbolic link in a folder that anybody can write to" + cure
	case owner != os.Geteuid() && (owner != 0 || !trustsRoot):
		return fmt.Sprintf("it belongs to another user, uid %d", owner) + cure
	case links > 1 && info.Mode().IsRegular():
		return "it has another name, by a hard link" + cure
	}
	return ""
}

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
