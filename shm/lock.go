package shm

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/prong/prong/internal/zone"
)

// Lock is one hold of a named lock.
type Lock struct {
	z     *Zone
	key   string
	lease zone.Lease
}

// Lock waits, until ctx ends, for the lock named key. Locks exclude goroutines as well as processes,
// are not reentrant, and have nothing to do with the value of the same key.
//
// The lock is held until [Lock.Unlock], the end of the lease (0: none), or the death of this
// process. It is never evicted or flushed.
func (z *Zone) Lock(ctx context.Context, key string, lease time.Duration) (*Lock, error) {
	return z.lock(key, lease, func(k zone.Key) (zone.Lease, error) { return z.core().Lock(ctx, k, lease) })
}

// TryLock is Lock that gives [ErrLocked] rather than wait.
func (z *Zone) TryLock(key string, lease time.Duration) (*Lock, error) {
	return z.lock(key, lease, func(k zone.Key) (zone.Lease, error) {
		held, _, err := z.core().TryLock(k, lease)
		return held, err
	})
}

func (z *Zone) lock(key string, lease time.Duration, take func(zone.Key) (zone.Lease, error)) (*Lock, error) {
	if err := z.check(key, lease); err != nil {
		return nil, z.failKey(key, err)
	}
	own := strings.Clone(key)
	held, err := take(z.core().Key(zone.Locks, own))
	if err != nil {
		return nil, z.failKey(key, err)
	}
	return &Lock{z, own, held}, nil
}

// Unlock releases the lock and wakes its waiters. If the lease had run out it gives [ErrLockLost],
// and a later holder is not disturbed.
func (l *Lock) Unlock() error {
	if l == nil || l.z == nil {
		return errNeverTaken
	}
	return l.z.failKey(l.key, l.lease.Unlock())
}

// errNeverTaken is for the nil that a failed Lock or TryLock returned.
var errNeverTaken = fmt.Errorf("%w: it was never taken; check the error from Lock", ErrLockLost)

// Extend makes the lease end that long from now (0: never), or gives [ErrLockLost].
func (l *Lock) Extend(lease time.Duration) error {
	if l == nil || l.z == nil {
		return errNeverTaken
	}
	err := l.z.check(l.key, lease)
	if err == nil {
		err = l.lease.Extend(lease)
	}
	return l.z.failKey(l.key, err)
}
