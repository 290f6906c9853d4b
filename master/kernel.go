//go:build linux && !prong_portable

package master

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// A kernel is the system calls by which the master starts, ends and collects processes.
// The tests of changes give it one whose processes are fakes.
type kernel struct {
	forkExec func(path string, args []string, attr *syscall.ProcAttr) (pid int, err error)
	exec     func(path string, args, env []string) error
	kill     func(pid int, sig unix.Signal) error
	wait4    func(pid int, status *unix.WaitStatus, options int, usage *unix.Rusage) (int, error)
}

func realKernel() kernel { return kernel{syscall.ForkExec, syscall.Exec, unix.Kill, unix.Wait4} }
