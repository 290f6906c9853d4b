//go:build linux && !prong_portable

package runfiles

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/gofrs/flock"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/sys"
)

var errRunning = errors.New("a server is already running")

func newLock(pidFile string) *flock.Flock {
	return flock.New(pidFile, flock.SetFlag(os.O_CREATE|os.O_RDONLY|syscall.O_NOFOLLOW), flock.SetPermissions(0o644))
}

// takePIDFile locks and writes the pid file. That is held by its lock, not by existing: one that a
// killed master left stands in nobody's way.
func (f *Files) takePIDFile() error {
	if err := sys.MakeRunDir(filepath.Dir(f.PIDFile)); err != nil {
		return fmt.Errorf("pid file: %w", err)
	}
	locked, err := f.tryLock()
	if err != nil {
		return fmt.Errorf("pid file: %w", err)
	}
	// An upgrading master is without its lock for a moment, but not its socket.
	if !locked || anotherAnswers(f.PIDFile) {
		f.lock.Close()
		data, _ := os.ReadFile(f.PIDFile)
		if pid, err := strconv.Atoi(strings.TrimSpace(string(data))); err == nil {
			return fmt.Errorf("%w: pid %d holds %s", errRunning, pid, f.PIDFile)
		}
		return fmt.Errorf("%w: it holds %s", errRunning, f.PIDFile)
	}
	if err := f.writePID(); err != nil {
		f.removePIDFile()
		return fmt.Errorf("pid file: %w", err)
	}
	return nil
}

func (f *Files) removePIDFile() {
	os.Remove(f.PIDFile)
	f.lock.Close()
}

// tryLock starts again if the file that it locked is one that a stopping master
// had just removed.
func (f *Files) tryLock() (bool, error) {
	for {
		locked, err := f.lock.TryLock()
		if !locked {
			return false, err
		}
		if f.held() {
			return true, nil
		}
		f.lock.Close()
	}
}

// held reports whether the path still leads to the file that this master locked.
func (f *Files) held() bool {
	if !f.lock.Locked() {
		return false
	}
	locked, lockedErr := f.lock.Stat()
	named, namedErr := os.Lstat(f.PIDFile)
	return lockedErr == nil && namedErr == nil && os.SameFile(locked, named)
}

// Relock takes the lock that the exec let go. A second master may have it for as
// long as it takes to find the control socket alive.
func (f *Files) Relock() error {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	if _, err := f.lock.TryLockContext(ctx, time.Millisecond); err != nil {
		return err
	}
	if info, err := f.lock.Stat(); err != nil || info.Size() > 0 {
		return err
	}
	return f.writePID() // somebody had removed it
}

func (f *Files) writePID() error {
	return sys.WriteOwn(f.PIDFile, fmt.Appendln(nil, os.Getpid()), 0o644)
}

// anotherAnswers reports whether some other process listens on the pid file's socket.
func anotherAnswers(pidFile string) bool {
	conn, err := control.Dial(context.Background(), pidFile)
	if err != nil {
		return false
	}
	defer conn.Close()
	peer, err := control.Peer(conn)
	return err != nil || int(peer.Pid) != os.Getpid()
}
