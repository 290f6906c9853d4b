//go:build !linux || prong_portable

package resource

import "math"

// hostMemory is not known here.
func hostMemory() int64 { return math.MaxInt64 }
