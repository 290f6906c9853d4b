package sys

import (
	"unsafe"

	"golang.org/x/sys/windows"
)

var wsaPoll = windows.NewLazySystemDLL("ws2_32.dll").NewProc("WSAPoll")

// The events of WSAPoll.
const (
	pollFailed   = 0x0001
	pollHungUp   = 0x0002
	pollReadable = 0x0100
)

// socketEvents returns what is true of a socket now.
func socketEvents(socket uintptr) int16 {
	poll := struct {
		socket      uintptr
		asked, seen int16
	}{socket: socket, asked: pollReadable}
	_, _, _ = wsaPoll.Call(uintptr(unsafe.Pointer(&poll)), 1, 0) // after a failure nothing is seen
	return poll.seen
}

// Pending reports whether a socket has bytes that wait to be read.
func Pending(socket uintptr) bool { return socketEvents(socket) == pollReadable }

// Readable reports whether a read on a socket would return at once.
func Readable(socket uintptr) bool { return socketEvents(socket) != 0 }

// HungUp reports whether the other end has closed or reset a socket.
func HungUp(socket uintptr) bool { return socketEvents(socket)&(pollFailed|pollHungUp) != 0 }
