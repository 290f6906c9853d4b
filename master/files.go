//go:build linux && !prong_portable

package master

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// memoryFile returns a file of zeros that has no name.
func memoryFile(name string, size int64) (*os.File, error) {
	fd, err := unix.MemfdCreate("prong-"+name, unix.MFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("memfd_create: %w", err)
	}
	f := os.NewFile(uintptr(fd), name)
	if err := f.Truncate(size); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

// setInherited says whether fds stay open across an exec.
func setInherited(fds []int, inherited bool) {
	flags := unix.FD_CLOEXEC
	if inherited {
		flags = 0
	}
	for _, fd := range fds {
		_, _ = unix.FcntlInt(uintptr(fd), unix.F_SETFD, flags) // fails only for one that is not open
	}
}

// raiseFileLimit lets workers set their limit to n, which they could not do for
// themselves once they are not root.
func raiseFileLimit(n uint64) error {
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &limit); err != nil || limit.Max >= n {
		return err
	}
	if err := unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: limit.Cur, Max: n}); err != nil {
		return fmt.Errorf("worker_rlimit_nofile %d is above the hard limit of %d: %w", n, limit.Max, err)
	}
	return nil
}
