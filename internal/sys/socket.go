//go:build linux && !prong_portable

package sys

import (
	"bytes"
	"encoding/binary"
	"net"
	"strconv"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The calls here are for sockets that never block, so the scheduler is not told of them. Telling it
// would wake the runtime's monitor thread after each pause of the worker: see [Preemption]. Recv and Send
// also pass by the kernel's file layer, which read and write go through. With an error, their n is 0.

// Recv reads from a socket.
func Recv(fd uintptr, p []byte) (n int, errno syscall.Errno) {
	return transfer(syscall.SYS_RECVFROM, fd, p, 0)
}

// Send writes to a socket. With more, the kernel may hold p back for up to 200 ms, until the next write.
func Send(fd uintptr, p []byte, more bool) (n int, errno syscall.Errno) {
	flags := uintptr(syscall.MSG_NOSIGNAL)
	if more {
		flags |= syscall.MSG_MORE
	}
	return transfer(syscall.SYS_SENDTO, fd, p, flags)
}

// EpollReady fills events with what is ready in an epoll set now, and returns their number.
func EpollReady(epoll uintptr, events []unix.EpollEvent) int {
	n, _, errno := syscall.RawSyscall6(syscall.SYS_EPOLL_PWAIT, epoll, uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), 0, 0, 0)
	if errno != 0 { // with no time to wait, a signal does not interrupt it
		return 0
	}
	return int(n)
}

// EpollControl adds fd to an epoll set, or changes its events.
func EpollControl(epoll, op, fd int, event *unix.EpollEvent) error {
	_, _, errno := syscall.RawSyscall6(syscall.SYS_EPOLL_CTL, uintptr(epoll), uintptr(op), uintptr(fd), uintptr(unsafe.Pointer(event)), 0, 0)
	if errno != 0 {
		return errno
	}
	return nil
}

// Pending reports whether a socket has bytes that wait to be read.
func Pending(fd uintptr) bool {
	var n int32
	_, _, errno := syscall.RawSyscall(syscall.SYS_IOCTL, fd, unix.SIOCINQ, uintptr(unsafe.Pointer(&n)))
	return errno == 0 && n > 0
}

// Readable reports whether a read or an accept on fd would return at once.
func Readable(fd uintptr) bool { return polled(fd, unix.POLLIN) }

// polled reports whether fd has one of the events now, or has failed.
func polled(fd uintptr, events int16) bool {
	poll, noTime := unix.PollFd{Fd: int32(fd), Events: events}, unix.Timespec{}
	for {
		n, _, errno := syscall.RawSyscall6(syscall.SYS_PPOLL, uintptr(unsafe.Pointer(&poll)), 1, uintptr(unsafe.Pointer(&noTime)), 0, 0, 0)
		if errno != syscall.EINTR {
			return n != 0
		}
	}
}

// CloseSocket closes a socket that does not linger. The descriptor is gone even if that fails.
func CloseSocket(fd int) { _, _, _ = syscall.RawSyscall(syscall.SYS_CLOSE, uintptr(fd), 0, 0) }

// HungUp reports whether the other end has closed or reset a socket, even behind bytes that are still unread.
func HungUp(fd uintptr) bool { return polled(fd, unix.POLLRDHUP) }

// An Acceptor takes connections from a listening socket that does not block. It is for one goroutine.
//
// Accepting blocks in one case: when the process's table of descriptors has to grow, which takes
// milliseconds. So the scheduler is told of the call while the descriptors are rising, and otherwise not.
type Acceptor struct {
	highest uintptr
	steady  bool // the last descriptor was not the highest so far
}

// Accept returns a descriptor that does not block and that no child inherits, and its peer's address.
func (a *Acceptor) Accept(listener uintptr) (int, net.Addr, error) {
	const flags = syscall.SOCK_NONBLOCK | syscall.SOCK_CLOEXEC
	var name syscall.RawSockaddrAny
	size := uint32(syscall.SizeofSockaddrAny)
	var fd uintptr
	var errno syscall.Errno
	if a.steady {
		fd, _, errno = syscall.RawSyscall6(syscall.SYS_ACCEPT4, listener, uintptr(unsafe.Pointer(&name)), uintptr(unsafe.Pointer(&size)), flags, 0, 0)
	} else {
		fd, _, errno = syscall.Syscall6(syscall.SYS_ACCEPT4, listener, uintptr(unsafe.Pointer(&name)), uintptr(unsafe.Pointer(&size)), flags, 0, 0)
	}
	if errno != 0 {
		return 0, nil, errno
	}
	a.steady, a.highest = fd <= a.highest, max(a.highest, fd)
	return int(fd), addrOf(&name), nil
}

// LocalAddr returns the address of a socket's own end.
func LocalAddr(fd int) (net.Addr, error) {
	var name syscall.RawSockaddrAny
	size := uint32(syscall.SizeofSockaddrAny)
	_, _, errno := syscall.RawSyscall(syscall.SYS_GETSOCKNAME, uintptr(fd), uintptr(unsafe.Pointer(&name)), uintptr(unsafe.Pointer(&size)))
	if errno != 0 {
		return nil, errno
	}
	return addrOf(&name), nil
}

// addrOf gives the address as package net would, except that a zone is a number.
func addrOf(name *syscall.RawSockaddrAny) net.Addr {
	switch name.Addr.Family {
	case syscall.AF_INET:
		in := (*syscall.RawSockaddrInet4)(unsafe.Pointer(name))
		return &net.TCPAddr{IP: bytes.Clone(in.Addr[:]), Port: portOf(in.Port)}
	case syscall.AF_INET6:
		in := (*syscall.RawSockaddrInet6)(unsafe.Pointer(name))
		addr := &net.TCPAddr{IP: bytes.Clone(in.Addr[:]), Port: portOf(in.Port)}
		if in.Scope_id != 0 {
			addr.Zone = strconv.FormatUint(uint64(in.Scope_id), 10)
		}
		return addr
	}
	local := *(*syscall.RawSockaddrUnix)(unsafe.Pointer(name))
	if local.Path[0] == 0 { // it has no name, or an abstract one
		local.Path[0] = '@'
	}
	path, _, _ := bytes.Cut((*[len(local.Path)]byte)(unsafe.Pointer(&local.Path))[:], []byte{0})
	return &net.UnixAddr{Net: "unix", Name: string(path)}
}

// portOf reads a number that is in the network's byte order.
func portOf(raw uint16) int {
	var b [2]byte
	binary.NativeEndian.PutUint16(b[:], raw)
	return int(binary.BigEndian.Uint16(b[:]))
}
