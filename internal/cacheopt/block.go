package cacheopt

import (
	"reflect"
	"time"
	"unsafe"
)

// Block is the options that a conf's cache block can set too. It is their only list: a field has the
// name of its function in package mlcache, which describes it, and its struct tag names its directive.
// From that come the directive's parsing and printing, its way to the cache, and [Config.CheckAgain].
//
// An int is a number, and an int64 a size in bytes. After the directive's name, "off" says that a
// duration of 0 is written so, and "positive" that 0 is refused.
type Block struct {
	LRUSize  int   `conf:"lru_size"`
	LRUBytes int64 `conf:"lru_bytes"`
	Times
}

// Times is the part of a Block that one call can override. It has only durations.
type Times struct {
	TTL                  time.Duration `conf:"ttl"`
	NegTTL               time.Duration `conf:"neg_ttl"`
	ResurrectTTL         time.Duration `conf:"resurrect_ttl,off"`
	StaleWhileRevalidate time.Duration `conf:"stale_while_revalidate,off"`
	RefreshAhead         time.Duration `conf:"refresh_ahead,off"`
	SoftTimeout          time.Duration `conf:"soft_timeout,off"`
	Jitter               time.Duration `conf:"ttl_jitter,off"`
	ErrorTTL             time.Duration `conf:"error_ttl,off"`
	LockTimeout          time.Duration `conf:"lock_timeout"`
	LockExpiry           time.Duration `conf:"lock_expiry,positive"`
}

// Defaults is a cache with no option, and a cache block with no line but its zone.
func Defaults() Block {
	return Block{LRUSize: 100, LRUBytes: 64 << 20, Times: Times{
		TTL: 30 * time.Second, NegTTL: 5 * time.Second, LockTimeout: 5 * time.Second, LockExpiry: 30 * time.Second,
	}}
}

// UsesStale reports whether an entry is still of use once it has expired.
func (t *Times) UsesStale() bool {
	return t.ResurrectTTL > 0 || t.StaleWhileRevalidate > 0 || t.SoftTimeout > 0
}

// Which is never read or written. The address of one of its fields names that duration to [SetTime].
var Which Times

// timeIndex counts the fields of Times. With a function that sets the field in its place, every call
// with an option would have its settings on the heap.
type timeIndex uint8

const timeSize = unsafe.Sizeof(time.Duration(0))

func indexOf(which *time.Duration) timeIndex {
	return timeIndex((uintptr(unsafe.Pointer(which)) - uintptr(unsafe.Pointer(&Which))) / timeSize)
}

func (i timeIndex) in(t *Times) *time.Duration {
	return &(*[unsafe.Sizeof(*t) / timeSize]time.Duration)(unsafe.Pointer(t))[i]
}

func (i timeIndex) String() string { return reflect.TypeFor[Times]().Field(int(i)).Name }
