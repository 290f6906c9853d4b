package sys

import (
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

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
// atomic only so that the compiler keeps them.
func Preload(b []byte) {
	for i := min(len(b), 320) - 1; i > 0; i -= 64 {
		p := unsafe.Pointer(&b[i])
		(*atomic.Uint32)(unsafe.Add(p, -(uintptr(p) & 3))).Load()
	}
}

// Detach replaces a mapping with private zeroes in one step. Unlike after munmap, a goroutine
// that is still using the addresses does not fault.
func Detach(mem []byte) error {
	_, err := unix.MmapPtr(-1, 0, unsafe.Pointer(unsafe.SliceData(mem)), uintptr(len(mem)),
		unix.PROT_READ|unix.PROT_WRITE, unix.MAP_FIXED|unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_NORESERVE)
	return err
}
