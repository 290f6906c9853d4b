package harness

import (
	"os/exec"
	"syscall"
	"testing"
)

const (
	sigStop = syscall.SIGSTOP
	sigCont = syscall.SIGCONT
)

// isolate has cmd start a process group of its own.
func isolate(_ testing.TB, cmd *exec.Cmd) {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Setpgid = true
	cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL // a test binary that times out runs no clean-up
}

var kill, groupOf = syscall.Kill, syscall.Getpgid
