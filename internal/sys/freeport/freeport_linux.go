package freeport

import (
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// Reserve returns a loopback port that is the caller's until it closes hold. It
// stays bound, though not listening, so the kernel gives it to nobody else; any
// server that sets SO_REUSEADDR, as all do, can still listen on it.
func Reserve() (port int, hold io.Closer, err error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, nil, err
	}
	hold = os.NewFile(uintptr(fd), "reserved port")
	err = errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
		unix.Bind(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}),
	)
	addr, nameErr := unix.Getsockname(fd)
	if err := errors.Join(err, nameErr); err != nil {
		return 0, nil, errors.Join(err, hold.Close())
	}
	return addr.(*unix.SockaddrInet4).Port, hold, nil
}
