//go:build !linux

package harness

import (
	"errors"
	"os/exec"
	"syscall"
	"testing"
)

// A test that starts a program in the background is skipped here, so nothing uses the rest.
func isolate(t testing.TB, _ *exec.Cmd) {
	t.Skip("watching a program in the background needs Linux")
}

const sigStop, sigCont = syscall.Signal(0), syscall.Signal(0)

func kill(int, syscall.Signal) error { return errors.ErrUnsupported }

func groupOf(int) (int, error) { return 0, errors.ErrUnsupported }
