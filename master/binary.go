//go:build linux && !prong_portable

package master

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"golang.org/x/sys/unix"
)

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
