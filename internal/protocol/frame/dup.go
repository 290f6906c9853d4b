//go:build linux && !prong_portable

package frame

import (
	"os"

	"golang.org/x/sys/unix"
)

// Dup returns a copy of fd that no child inherits.
func Dup(fd int) (int, error) {
	copied, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	return copied, os.NewSyscallError("dup", err)
}

// DupFile is Dup that returns a file.
func DupFile(fd int, name string) (*os.File, error) {
	copied, err := Dup(fd)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(copied), name), nil
}

// DupAll copies descriptors that another goroutine will send, since by that time the
// originals may have been closed.
func DupAll(fds []int) ([]int, error) {
	var copies []int
	for _, fd := range fds {
		copied, err := Dup(fd)
		if err != nil {
			CloseFDs(copies)
			return nil, err
		}
		copies = append(copies, copied)
	}
	return copies, nil
}

// CloseFDs closes each of fds.
func CloseFDs(fds []int) {
	for _, fd := range fds {
		unix.Close(fd)
	}
}
