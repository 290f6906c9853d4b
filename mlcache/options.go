package mlcache

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"reflect"
	"time"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/mlcache/internal/codec"
	"github.com/prong/prong/shm"
)

// Each function here sets a field of package cacheopt, whose comment says how to add an option.

// Option configures a cache. A later option overrides an earlier one.
type Option = cacheopt.Option

// CallOption is an [Option] that one call can also override.
type CallOption = cacheopt.Call

// TTL is how long a value is cached: 30 s by default, and for ever if 0.
func TTL(d time.Duration) CallOption { return cacheopt.SetTime(&cacheopt.Which.TTL, d) }

// NegTTL is how long a not-found is cached: 5 s by default, and for ever if 0.
func NegTTL(d time.Duration) CallOption { return cacheopt.SetTime(&cacheopt.Which.NegTTL, d) }

// ResurrectTTL answers a loader's error with the expired entry, if L2 still has it, and caches that
// for d more, at level [Stale]. The error is logged. It is off by default, and if 0.
func ResurrectTTL(d time.Duration) CallOption {
	return cacheopt.SetTime(&cacheopt.Which.ResurrectTTL, d)
}

// StaleWhileRevalidate answers at once, at level [Stale], with an entry that expired less than d
// ago, while one process loads the key in the background. It is off by default, and if 0.
func StaleWhileRevalidate(d time.Duration) CallOption {
	return cacheopt.SetTime(&cacheopt.Which.StaleWhileRevalidate, d)
}

// RefreshAhead makes a read of an entry that expires within d start one load in the background, so
// that a key in steady use never expires. A d that is not shorter than the entry's own TTL counts as
// half of that. It is off by default, and if 0.
func RefreshAhead(d time.Duration) CallOption {
	return cacheopt.SetTime(&cacheopt.Which.RefreshAhead, d)
}

// SoftTimeout is how long a call waits for a load while L2 has an expired entry, of any age. It then
// answers with that, at level [Stale], and the load goes on and is stored. Such a load runs in the
// background from its start. It is off by default, and if 0.
func SoftTimeout(d time.Duration) CallOption { return cacheopt.SetTime(&cacheopt.Which.SoftTimeout, d) }

// Jitter shortens each TTL by up to d, at random, so that keys which were stored together do not
// expire together. A TTL that is not longer than d loses up to half. It is off by default, and if 0.
func Jitter(d time.Duration) CallOption { return cacheopt.SetTime(&cacheopt.Which.Jitter, d) }

// ErrorTTL makes each process repeat a loader's error for d rather than load the key again, or until
// the key is written. It is off by default, and if 0.
func ErrorTTL(d time.Duration) CallOption { return cacheopt.SetTime(&cacheopt.Which.ErrorTTL, d) }

// LockTimeout is how long a call waits for another caller's load: 5 s by default, not at all if 0.
// If that load is cut short, as when its caller gives up, the time starts again for the next one.
func LockTimeout(d time.Duration) CallOption { return cacheopt.SetTime(&cacheopt.Which.LockTimeout, d) }

// LockExpiry is how long a load may take before another may start beside it: 30 s by default.
func LockExpiry(d time.Duration) CallOption { return cacheopt.SetTime(&cacheopt.Which.LockExpiry, d) }

// L1Serializer transforms each value on its way into L1, for instance to compile part of it into a
// field with the struct tag `cbor:"-"`. Callers get the result. A value that f rejects is not stored, and its
// caller gets the error. One that it rejects on the way from L2 counts as absent, and is loaded again.
func L1Serializer[V any](f func(V) (V, error)) CallOption { return cacheopt.SetSerializer(f) }

// LRUSize is the number of entries in L1: 100 by default, and 0 turns L1 off.
func LRUSize(n int) Option {
	return option(n >= 0, "LRUSize is negative", func(c *cacheopt.Config) { c.LRUSize, c.LRU = n, nil })
}

// LRUBytes bounds the memory of L1, beside [LRUSize]: 64 MiB by default, and 0 turns L1 off. It counts
// keys and decoded values. An entry that is larger than the bound is served and not kept.
//
// Of what an [L1Serializer] or a [Codec] makes, it counts the strings and slices but follows no pointer
// or map, since those may be shared. Bound a cache of compiled templates or the like with LRUSize.
func LRUBytes(n int64) Option {
	return option(n >= 0, "LRUBytes is negative", func(c *cacheopt.Config) { c.LRUBytes = n })
}

// LRU replaces the built-in L1, and with it the bounds of [LRUSize] and [LRUBytes].
func LRU[V any](l1 L1Store[V]) Option {
	return option(l1 != nil, "LRU is nil", func(c *cacheopt.Config) { c.LRU = l1 })
}

// Codec stores values with these functions rather than as CBOR. Entries that were stored under
// another name, or for another shape of V, count as absent: change the name when the format changes.
func Codec[V any](name string, encode func(V) ([]byte, error), decode func([]byte) (V, error)) Option {
	return option(encode != nil && decode != nil, "a function of Codec is nil", func(c *cacheopt.Config) {
		c.Codec, c.CodecArgs = codec.Custom(name, encode, decode), []any{name, encode, decode}
	})
}

// MissZone keeps cached not-founds in z, where they cannot evict values. Give every handle of a cache
// the same one: while they differ, more keys are loaded than need be.
func MissZone(z *shm.Zone) Option {
	return option(z != nil, "MissZone is nil", func(c *cacheopt.Config) { c.MissZone = (*zone.Zone)(z) })
}

// LockZone keeps the locks of loads in z rather than with the values, which they could evict. Give
// every handle of a cache the same one: those that differ do not wait for each other's loads.
func LockZone(z *shm.Zone) Option {
	return option(z != nil, "LockZone is nil", func(c *cacheopt.Config) { c.LockZone = (*zone.Zone)(z) })
}

// IPC is a bus on which the cache announces its writes, for listeners of your own or for caches on
// other hosts. The processes that share the zone need none, and the conf's `cluster` works beside it.
func IPC(bus Bus) Option {
	return option(bus != nil, "IPC is nil", func(c *cacheopt.Config) { c.IPC = bus })
}

// Logger is where the cache reports what it cannot return: [slog.Default] by default.
func Logger(log *slog.Logger) Option {
	return option(log != nil, "Logger is nil", func(c *cacheopt.Config) { c.Logger = log })
}

// option is one of the whole cache. Unless its argument is valid, it gives an error that names the fault.
func option(isValid bool, fault string, set func(*cacheopt.Config)) Option {
	return cacheopt.Func(func(c *cacheopt.Config) error {
		if !isValid {
			return fmt.Errorf("%w: %s", shm.ErrInvalid, fault)
		}
		set(c)
		return nil
	})
}

// typed checks an option that depends on the type V of the values. One that is not set gives the zero T.
func typed[T, V any](option string, given any) (T, error) {
	t, ok := given.(T)
	if !ok && given != nil {
		return t, fmt.Errorf("%w: %s is not for values of type %v: it is a %T", shm.ErrInvalid, option, reflect.TypeFor[V](), given)
	}
	return t, nil
}

// settings is the cache's options with those of one call on top.
type settings[V any] struct {
	cacheopt.Settings
	serialize func(V) (V, error)
}

func (s *settings[V]) override(opts []CallOption) (err error) {
	for _, o := range opts {
		if err := s.Override(o); err != nil {
			return err
		}
	}
	s.serialize, err = typed[func(V) (V, error), V]("L1Serializer", s.Serializer)
	return err
}

func (c *Cache[V]) settingsFor(opts []CallOption) (settings[V], error) {
	s := c.defaults
	err := s.override(opts)
	return s, err
}

// ttl is how long a value, or a not-found, is cached.
func (s *settings[V]) ttl(notFound bool) time.Duration {
	if notFound {
		return s.Times.NegTTL
	}
	return s.Times.TTL
}

// finalTTL is what a load or a write stores an entry for: ttl less its Jitter. 0, for ever, stays.
// A resurrected entry, and a copy from another host, get their times elsewhere.
func (s *settings[V]) finalTTL(ttl time.Duration) time.Duration {
	most := partOf(ttl, s.Times.Jitter)
	if most == 0 {
		return ttl
	}
	return ttl - rand.N(most+1)
}

// partOf is d, or half of ttl if d would take all of it.
func partOf(ttl, d time.Duration) time.Duration {
	if d >= ttl {
		return ttl / 2
	}
	return d
}

func (s *settings[V]) resurrects() bool { return s.Times.ResurrectTTL > 0 }
