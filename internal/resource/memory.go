//go:build linux && !prong_portable

package resource

import (
	"math"

	"golang.org/x/sys/unix"
)

// hostMemory returns the bytes of memory and swap, or math.MaxInt64 if that is unknown.
func hostMemory() int64 {
	var host unix.Sysinfo_t
	if err := unix.Sysinfo(&host); err != nil {
		return math.MaxInt64
	}
	return int64(host.Totalram+host.Totalswap) * int64(host.Unit)
}
