//go:build !amd64

package sys

// HasTicks says whether Ticks works on this processor.
const HasTicks = false

// Ticks is always 0.
func Ticks() uint64 { return 0 }
