//go:build linux && !prong_portable

package lifecycle

import (
	"os"

	"golang.org/x/sys/unix"
)

// abandoned reports whether out is a pipe whose reader has gone.
func abandoned(out *os.File) bool {
	raw, err := out.SyscallConn()
	if err != nil {
		return true
	}
	var fds [1]unix.PollFd
	err = raw.Control(func(fd uintptr) {
		fds[0].Fd = int32(fd)
		_, _ = unix.Poll(fds[:], 0) // after a failure no event is set, and we ask again
	})
	return err != nil || fds[0].Revents&(unix.POLLERR|unix.POLLHUP) != 0
}
