package state

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"slices"

	"github.com/gofrs/flock"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/sys/failpoint"
)

var errInUse = errors.New("another server or zone is using it")

// Files is the state files that one server has claimed. Its zero value has none.
//
// A claim is a kernel lock on a file beside the state file, which itself does not exist while the
// server runs. The lock ends with the process, and at an upgrade's exec.
type Files struct {
	locks map[string]*flock.Flock // by the state file's path
}

// Check reports a state file that could not be saved. It leaves nothing behind, and does not mind a running server.
func Check(cfg *config.Config) error { return eachPath(cfg, checkPath) }

// eachPath calls fn for each of the conf's state files, until there is an error.
func eachPath(cfg *config.Config, fn func(path string) error) error {
	for _, z := range kept(cfg) {
		if err := fn(z.State); err != nil {
			return fileError(z, err)
		}
	}
	return nil
}

func fileError(z config.Zone, err error) error {
	return fmt.Errorf("zone %q: state file %s: %w", z.Name, z.State, err)
}

// checkPath makes no folder: a missing one is usually a volume that was not mounted.
func checkPath(path string) error {
	// Through a link, removing the file would leave what it leads to, to be used again.
	for _, ending := range []string{"", config.StateLock, config.StateNew, config.StateSetAside} {
		info, err := os.Lstat(path + ending)
		if err == nil && !info.Mode().IsRegular() {
			return fmt.Errorf("%s is a folder, a link or a device; name a plain file", path+ending)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	probe, err := os.CreateTemp(filepath.Dir(path), ".prong")
	if err != nil {
		return fmt.Errorf("cannot write to its folder: %w", errors.Unwrap(err))
	}
	return errors.Join(probe.Close(), os.Remove(probe.Name()))
}

// Claim is Check that also keeps other servers from the conf's state files. After an error it may
// have claimed some of them.
func (f *Files) Claim(cfg *config.Config) error { return eachPath(cfg, f.claim) }

func (f *Files) claim(path string) error {
	// More than one turn is needed if the lock file is removed, as by a server that is just stopping.
	for {
		if err := checkPath(path); err != nil || f.holds(path) {
			return err
		}
		f.release(path)
		lock := flock.New(path + config.StateLock)
		locked, err := lock.TryLock()
		if err != nil {
			return err
		}
		if !locked {
			return errInUse
		}
		if f.locks == nil {
			f.locks = map[string]*flock.Flock{}
		}
		f.locks[path] = lock
		os.Remove(path + config.StateNew) // of a server that was killed while it saved
	}
}

// holds reports whether the lock file that f has locked is still the one beside the path.
func (f *Files) holds(path string) bool {
	lock := f.locks[path]
	if lock == nil {
		return false
	}
	locked, lockedErr := lock.Stat()
	named, namedErr := os.Lstat(lock.Path())
	return lockedErr == nil && namedErr == nil && os.SameFile(locked, named)
}

// ReleaseExcept gives up the files that none of the confs names.
func (f *Files) ReleaseExcept(confs ...*config.Config) {
	for path := range f.locks {
		names := func(cfg *config.Config) bool {
			return slices.ContainsFunc(cfg.Zones, func(z config.Zone) bool { return z.State == path })
		}
		if !slices.ContainsFunc(confs, names) {
			f.release(path)
		}
	}
}

func (f *Files) release(path string) {
	if f.holds(path) {
		os.Remove(path + config.StateLock)
	}
	if lock := f.locks[path]; lock != nil {
		lock.Close()
		delete(f.locks, path)
	}
}

// Consume removes the conf's state files, on disk too. No worker may start before it has succeeded.
func Consume(cfg *config.Config) error {
	for _, z := range kept(cfg) {
		// Freeing a large file's blocks takes a while. As long as it is open, that is put off.
		if runtime.GOOS != "windows" { // which removes no open file
			if open, err := os.Open(z.State); err == nil {
				defer func() { go open.Close() }()
			}
		}
		err := os.Remove(z.State)
		if err == nil || errors.Is(err, fs.ErrNotExist) {
			err = syncFolderOf(z.State)
		}
		if err != nil {
			return fileError(z, err)
		}
		failpoint.Hit("state: removed")
	}
	return nil
}

// SetAside takes the file at path, if there is one, out of use and logs why. It replaces the file
// that was set aside before, so that they do not fill the disk.
func SetAside(path, why string, log *slog.Logger) error {
	err := os.Rename(path, path+config.StateSetAside)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return fmt.Errorf("setting it aside (%s): %w", why, err)
	}
	log.Warn("set a state file aside", "path", path, "as", path+config.StateSetAside, "cause", why)
	return syncFolderOf(path)
}

// syncFolderOf makes the file's arrival or removal outlast a loss of power.
func syncFolderOf(path string) error {
	if runtime.GOOS == "windows" { // which has no such call
		return nil
	}
	folder, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
