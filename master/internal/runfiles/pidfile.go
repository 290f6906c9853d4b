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

var errRunning = errors.New("a server is already running")

// PIDFile is held by its lock, not by existing: one that a killed master left
// stands in nobody's way.
type PIDFile struct {
	Path string
	Lock *flock.Flock
}

func NewPIDFile(path string) *PIDFile {
	const flags = os.O_CREATE | os.O_RDONLY | syscall.O_NOFOLLOW
	return &PIDFile{path, flock.New(path, flock.SetFlag(flags), flock.SetPermissions(0o644))}
}

func LockPIDFile(path string) (*PIDFile, error) {
	if err := sys.MakeRunDir(filepath.Dir(path)); err != nil {
		return nil, fmt.Errorf("pid file: %w", err)
	}
	p := NewPIDFile(path)
	locked, err := p.tryLock()
	if err != nil {
		return nil, fmt.Errorf("pid file: %w", err)
	}
	// An upgrading master is without its lock for a moment, but not its socket.
	if !locked || anotherAnswers(path) {
		p.Lock.Close()
		data, _ := os.ReadFile(path)
		if pid, err := strconv.Atoi(strings.TrimSpace(string(data))); err == nil {
			return nil, fmt.Errorf("%w: pid %d holds %s", errRunning, pid, path)
		}
		return nil, fmt.Errorf("%w: it holds %s", errRunning, path)
	}
	if err := p.write(); err != nil {
		p.Remove()
		return nil, fmt.Errorf("pid file: %w", err)
	}
	return p, nil
}

// tryLock starts again if the file that it locked is one that a stopping master
// had just removed.
func (p *PIDFile) tryLock() (bool, error) {
	for {
		locked, err := p.Lock.TryLock()
		if !locked {
			return false, err
		}
		if p.Held() {
			return true, nil
		}
		p.Lock.Close()
	}
}

// Held reports whether the path still leads to the file that this master locked.
func (p *PIDFile) Held() bool {
	if !p.Lock.Locked() {
		return false
	}
	locked, lockedErr := p.Lock.Stat()
	named, namedErr := os.Lstat(p.Path)
	return lockedErr == nil && namedErr == nil && os.SameFile(locked, named)
}

// Relock takes the lock that the exec let go. A second master may have it for as
// long as it takes to find the control socket alive.
func (p *PIDFile) Relock() error {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	if _, err := p.Lock.TryLockContext(ctx, time.Millisecond); err != nil {
		return err
	}
	if info, err := p.Lock.Stat(); err != nil || info.Size() > 0 {
		return err
	}
	return p.write() // somebody had removed it
}

func (p *PIDFile) write() error {
	return sys.WriteOwn(p.Path, fmt.Appendln(nil, os.Getpid()), 0o644)
}

func (p *PIDFile) Remove() {
	os.Remove(p.Path)
	p.Lock.Close()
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

// Remove leaves alone files that have become another master's.
func Remove(pid *PIDFile) {
	if !pid.Held() {
		return
	}
	// In this order, so that the next master never has its socket removed.
	os.Remove(control.SocketPath(pid.Path))
	pid.Remove()
}

func ListenControl(pidFile string) (*net.UnixListener, error) {
	fd, err := control.Listen(pidFile)
	if err != nil {
		return nil, err
	}
	return ControlListener(fd)
}

func ControlListener(fd int) (*net.UnixListener, error) {
	f := os.NewFile(uintptr(fd), "control socket")
	defer f.Close()
	ln, err := net.FileListener(f)
	if err != nil {
		return nil, err
	}
	return ln.(*net.UnixListener), nil
}
