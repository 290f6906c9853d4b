//go:build linux && !prong_portable

package runfiles

import (
	"net"
	"os"
	"syscall"

	"github.com/gofrs/flock"

	"github.com/prong/prong/internal/protocol/control"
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
