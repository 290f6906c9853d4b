package sys

import (
	"slices"
	"unsafe"
)

// Now is the monotonic clock in nanoseconds: the same in every process, and blind to the wall clock.
// The runtime promises to keep it linkable: see go.dev/issue/67401.
//
//go:linkname Now runtime.nanotime
func Now() int64

// GrowToFill is slices.Grow for a caller that will append all n bytes. Where b is empty, its new
// memory is not cleared first, and has room for those bytes only, so nothing old shows past their end.
func GrowToFill(b []byte, n int) []byte {
	if len(b) > 0 || cap(b) >= n {
		return slices.Grow(b, n)
	}
	return unsafe.Slice((*byte)(mallocgc(uintptr(n), nil, false)), n)[:0]
}

// mallocgc is Go's allocator, which the runtime keeps linkable as it does [Now]. With no type, the
// memory holds no pointers.
//
//go:linkname mallocgc runtime.mallocgc
func mallocgc(size uintptr, typ unsafe.Pointer, cleared bool) unsafe.Pointer
