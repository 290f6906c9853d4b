//go:build linux && !prong_portable

package master

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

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

// runningBinary is this process's own, whatever has happened to its name.
const runningBinary = "/proc/self/exe"

// binaryPath returns the name that this binary was started by. Its symbolic links
// are left unresolved, so that a deploy may switch one.
func binaryPath() (string, error) {
	if path, err := exec.LookPath(os.Args[0]); err == nil && sameFile(path, runningBinary) {
		return filepath.Abs(path)
	}
	path, err := os.Executable()
	if err != nil {
		return "", fmt.Errorf("finding this binary (is /proc mounted?): %w", err)
	}
	return path, nil
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// openBinary holds on to the file now at path, to execute it later by fdPath.
func openBinary(path string) (*os.File, error) {
	f, err := os.OpenFile(path, unix.O_PATH, 0)
	if err != nil {
		return nil, fmt.Errorf("binary: %w", err)
	}
	if info, err := f.Stat(); err != nil || !info.Mode().IsRegular() || info.Mode()&0o111 == 0 {
		f.Close()
		return nil, fmt.Errorf("binary: %s is not an executable file", path)
	}
	return f, nil
}

func fdPath(fd int) string { return fmt.Sprintf("/proc/self/fd/%d", fd) }
