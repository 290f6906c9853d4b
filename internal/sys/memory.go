package sys

import (
	"fmt"
	"sync/atomic"
	"unsafe"

	"github.com/edsrzf/mmap-go"
)

// Allocate returns size zero bytes that start on a page. They lie outside Go's heap, so they take no
// memory until they are touched, and neither the collector nor the race detector looks at them.
func Allocate(size int) ([]byte, error) {
	mem, err := mmap.MapRegion(nil, size, mmap.RDWR, mmap.ANON, 0)
	if err != nil {
		return nil, fmt.Errorf("map %d bytes: %w", size, err)
	}
	return mem, nil
}

// Free unmaps memory, such as Allocate's. Whoever touches it afterwards faults.
func Free(mem []byte) error { return (*mmap.MMap)(&mem).Unmap() }

// At views the bytes at mem[off:] as a T, which must hold no pointers. Like an index expression,
// it panics when they are out of range.
func At[T any](mem []byte, off uint32) *T {
	var t T
	_ = mem[uintptr(off)+unsafe.Sizeof(t)-1]
	return (*T)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(mem)), off))
}

// Slice views the bytes at mem[off:] as n values of T, with the same rules as At.
func Slice[T any](mem []byte, off, n uint32) []T {
	var t T
	_ = mem[uintptr(off)+uintptr(n)*unsafe.Sizeof(t)-1]
	return unsafe.Slice(At[T](mem, off), n)
}

// String views b as a string. It is valid only for as long as b does not change.
func String(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// HasAt reports whether mem has s at the offset off, which is not negative. Unlike a comparison
// of strings it makes no call, so a short lookup keeps its variables in registers.
func HasAt(mem []byte, off int, s string) bool {
	a, b, n := unsafe.Pointer(unsafe.SliceData(mem)), unsafe.Pointer(unsafe.StringData(s)), len(s)
	if off+n > len(mem) {
		return false
	}
	for n >= 8 && *(*uint64)(unsafe.Add(a, off+n-8)) == *(*uint64)(unsafe.Add(b, n-8)) {
		n -= 8
	}
	for n > 0 && mem[off+n-1] == s[n-1] {
		n--
	}
	return n == 0
}

// Preload starts to bring the first few cache lines of b into the processor's cache. The loads are
// atomic only so that the compiler keeps them. [Prefetch] does as much without loading, for the price of a call.
func Preload(b []byte) {
	for i := min(len(b), 320) - 1; i > 0; i -= 64 {
		p := unsafe.Pointer(&b[i])
		(*atomic.Uint32)(unsafe.Add(p, -(uintptr(p) & 3))).Load()
	}
}
