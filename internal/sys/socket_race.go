//go:build race

package sys

import "syscall"

// The race detector learns from these two that an answer comes after its request.

// Recv reads from a socket.
func Recv(fd uintptr, p []byte) (int, error) { return syscall.Read(int(fd), p) }

// Send writes to a socket.
func Send(fd uintptr, p []byte) (int, error) { return syscall.Write(int(fd), p) }
