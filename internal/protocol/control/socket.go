//go:build linux && !prong_portable

package control

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/protocol/frame"
)

// Listen returns a new listening socket for the holder of pidFile's lock, in the
// place of any that a dead master left.
func Listen(pidFile string) (*net.UnixListener, error) {
	path := SocketPath(pidFile)
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() == os.ModeSocket {
		os.Remove(path)
	}
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("control socket %s: %w", path, err)
	}
	err = withShortPath(path, func(short string) error {
		if err := unix.Bind(fd, &unix.SockaddrUnix{Name: short}); err != nil {
			return err
		}
		// Nobody can connect before listen, so the wider mode was of no use.
		if err := os.Chmod(path, 0o600); err != nil {
			return err
		}
		return unix.Listen(fd, unix.SOMAXCONN)
	})
	if err != nil {
		unix.Close(fd)
		return nil, fmt.Errorf("control socket %s: %w", path, err)
	}
	return Adopt(fd)
}

// Adopt takes over a listening socket, and closes fd.
func Adopt(fd int) (*net.UnixListener, error) {
	f := os.NewFile(uintptr(fd), "control socket")
	defer f.Close()
	ln, err := net.FileListener(f)
	if err != nil {
		return nil, err
	}
	return ln.(*net.UnixListener), nil
}

// Dial connects to the master that holds pidFile.
func Dial(ctx context.Context, pidFile string) (*frame.Conn, error) {
	var conn net.Conn
	err := withShortPath(SocketPath(pidFile), func(short string) (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, "unix", short)
		return err
	})
	if err != nil {
		return nil, err
	}
	return frame.New(conn.(*net.UnixConn)), nil
}

// withShortPath calls use with a name for path that fits a socket address, which
// has room for 107 bytes.
func withShortPath(path string, use func(string) error) error {
	if len(path) < len(unix.RawSockaddrUnix{}.Path) {
		return use(path)
	}
	dir, err := unix.Open(filepath.Dir(path), unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(dir)
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", dir, filepath.Base(path)))
}

// Peer returns the credentials of the process at the other end.
func Peer(c *frame.Conn) (cred *unix.Ucred, err error) {
	raw, err := c.SyscallConn()
	if err != nil {
		return nil, err
	}
	if err := raw.Control(func(fd uintptr) {
		cred, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
	}); err != nil {
		return nil, err
	}
	return cred, err
}
