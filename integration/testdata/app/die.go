//go:build failpoints

package main

import (
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/prong/prong/internal/sys/failpoint"
)

// With DIE_AT="N STEP", a process kills itself when it reaches that step for the Nth time.
func init() {
	count, fatal, _ := strings.Cut(os.Getenv("DIE_AT"), " ")
	n, _ := strconv.ParseInt(count, 10, 64)
	var reached atomic.Int64
	failpoint.Set(func(step string) {
		if step == fatal && reached.Add(1) == n {
			_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
			select {}
		}
	})
}
