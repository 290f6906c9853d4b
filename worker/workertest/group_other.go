//go:build !linux

package workertest

import "syscall"

// Launch skips the test here, so nothing calls this.
func inGroup(int) *syscall.SysProcAttr { return nil }
