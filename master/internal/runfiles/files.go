//go:build linux && !prong_portable

package runfiles

import (
	"context"
	"errors"
	"fmt"
	"net"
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

// Files are one server's pid file and control socket.
type Files struct {
	PIDFile string

	lock     *flock.Flock
	socket   *net.UnixListener
	dispatch control.Dispatcher
}

// Open makes both. It fails, naming the other server, if one has them.
func Open(pidFile string) (*Files, error) {
	f := &Files{PIDFile: pidFile, lock: newLock(pidFile)}
	if err := f.takePIDFile(); err != nil {
		return nil, err
	}
	var err error
	if f.socket, err = control.Listen(pidFile); err != nil {
		f.removePIDFile()
		return nil, err
	}
	return f, nil
}

// Inherit takes over the descriptor of [Files.Socket] after an exec. It locks nothing: see [Files.Relock].
func Inherit(pidFile string, socket int) (*Files, error) {
	ln, err := control.Adopt(socket)
	return &Files{PIDFile: pidFile, lock: newLock(pidFile), socket: ln}, err
}

// Socket returns the control socket, for a handover.
func (f *Files) Socket() syscall.Conn { return f.socket }

// Serve has the requests on the control socket go to dispatch from now on.
func (f *Files) Serve(dispatch control.Dispatcher) {
	f.dispatch = dispatch
	go control.Serve(f.socket, dispatch)
}

// HeldPIDFile returns the pid file's path, or "" if that has been removed or has become another server's.
func (f *Files) HeldPIDFile() string {
	if !f.held() {
		return ""
	}
	return f.PIDFile
}

// Present reports whether both files are still there.
func (f *Files) Present() bool {
	socket, err := os.Lstat(control.SocketPath(f.PIDFile))
	return f.held() && err == nil && socket.Mode().Type() == os.ModeSocket
}

// Remake takes the same steps as Open, so it takes nothing away from a server that was
// started while the files were missing.
func (f *Files) Remake() error {
	if !f.held() {
		f.lock.Close()
		if err := f.takePIDFile(); err != nil {
			return err
		}
	}
	ln, err := control.Listen(f.PIDFile)
	if err != nil {
		return err
	}
	f.socket.Close()
	f.socket = ln
	f.Serve(f.dispatch)
	return nil
}

// Close removes the files, unless they have become another server's.
func (f *Files) Close() {
	f.socket.Close()
	if f.held() {
		// In this order, so that the next server never has its socket removed.
		os.Remove(control.SocketPath(f.PIDFile))
		f.removePIDFile()
	}
}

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
