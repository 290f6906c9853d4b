//go:build !race

package sys

import (
	"syscall"
	"unsafe"
)

// Recv and Send are for sockets that never block, so the scheduler need not be told of them. They
// also pass by the kernel's file layer, which read and write go through.

// Recv reads from a socket.
func Recv(fd uintptr, p []byte) (int, error) { return transfer(syscall.SYS_RECVFROM, fd, p, 0) }

// Send writes to a socket.
func Send(fd uintptr, p []byte) (int, error) {
	return transfer(syscall.SYS_SENDTO, fd, p, syscall.MSG_NOSIGNAL)
}

func transfer(call, fd uintptr, p []byte, flags uintptr) (int, error) {
	n, _, errno := syscall.RawSyscall6(call, fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), flags, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
