//go:build unix && (!linux || prong_portable)

package sys

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// Pending reports whether a socket that does not block has bytes that wait to be read.
func Pending(fd uintptr) bool {
	n, _, err := unix.Recvfrom(int(fd), make([]byte, 1), unix.MSG_PEEK)
	return err == nil && n > 0
}

// Readable reports whether a read on a socket that does not block would find bytes, its end or an error.
func Readable(fd uintptr) bool { return Pending(fd) || HungUp(fd) }

// HungUp reports whether the other end has closed or reset a socket, even behind bytes that are still unread.
func HungUp(fd uintptr) bool {
	gone := int16(unix.POLLHUP | unix.POLLERR)
	if runtime.GOOS == "linux" {
		gone |= 0x2000 // POLLRDHUP: Linux keeps POLLHUP for when both directions have ended
	}
	poll := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN | gone}}
	_, err := unix.Poll(poll, 0)
	return err == nil && poll[0].Revents&gone != 0
}
