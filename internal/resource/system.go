//go:build linux && !prong_portable

package resource

import (
	"math"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/protocol/frame"
)

// hostMemory returns the bytes of memory and swap, or math.MaxInt64 if that is unknown.
func hostMemory() int64 {
	var host unix.Sysinfo_t
	if err := unix.Sysinfo(&host); err != nil {
		return math.MaxInt64
	}
	return int64(host.Totalram+host.Totalswap) * int64(host.Unit)
}

// ownStream copies a standard stream, so that a log which goes there is closed and passed on like any other.
func ownStream(stream *os.File) (*os.File, error) {
	return frame.DupFile(frame.FD(stream), filepath.Base(stream.Name()))
}
