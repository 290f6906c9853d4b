package workertest

import "syscall"

// inGroup has a process join the process group of leader, or with 0 lead a new one.
func inGroup(leader int) *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pgid: leader}
}
