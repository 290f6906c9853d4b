//go:build !linux || prong_portable

package resource

import (
	"math"
	"os"
)

// hostMemory is not known here.
func hostMemory() int64 { return math.MaxInt64 }

// ownStream needs no copy here: no log is passed on, and package logs closes no standard stream.
func ownStream(stream *os.File) (*os.File, error) { return stream, nil }
