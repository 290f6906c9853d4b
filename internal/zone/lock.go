package zone

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"time"
)

// A key's lock is a pinned entry whose deadline is the end of its lease.
//
//	| token, odd: 8 | first token: 8 | owner id: 4 | somebody waits: 1 |
//
// The token is new with each hold. The first token is that of the hold that found the lock free:
// it passes to whoever takes over a lease that has run out, and ends with a release.
const (
	lockFirstAt  = 8
	lockOwnerAt  = 16
	lockWaitedAt = 20
	lockSize     = 21
)

type storedLock struct {
	token, first uint64
	deadline     int64
	owner        uint32
	waited       bool
}

func decodeLock(value []byte, deadline int64) storedLock {
	return storedLock{
		token: binary.LittleEndian.Uint64(value) | 1, first: binary.LittleEndian.Uint64(value[lockFirstAt:]), deadline: deadline,
		owner: binary.LittleEndian.Uint32(value[lockOwnerAt:]), waited: value[lockWaitedAt] != 0,
	}
}

func (s *shard) lockAt(off uint32) storedLock { return decodeLock(s.short(off), s.entry(off).deadline) }

// Lease is one hold of a key's lock.
type Lease struct {
	z            *Zone
	key          Key
	token, first uint64
}

// Holder is the hold of a lock that TryLock found in its way.
type Holder struct {
	z   *Zone
	key Key
	storedLock
}

// TryLock takes the lock k for the time of lease (0: without end), or gives ErrLocked and its holder.
func (z *Zone) TryLock(k Key, lease time.Duration) (Lease, Holder, error) {
	var value [lockSize]byte
	mine := Lease{z: z, key: k, token: rand.Uint64() | 1}
	binary.LittleEndian.PutUint64(value[:], mine.token)
	binary.LittleEndian.PutUint32(value[lockOwnerAt:], z.owner.id)

	s, room := z.shardOf(k.hash), room{hash: k.hash}
	for dead := uint64(0); ; {
		var h Holder
		err := s.write(&room, func() error {
			off := s.find(&k)
			mine.first = mine.token
			if off != 0 {
				held := s.lockAt(off)
				if s.isLive(off) && held.token != dead {
					s.short(off)[lockWaitedAt] = 1
					h = Holder{z, k, held}
					return ErrLocked
				}
				value[lockWaitedAt] = s.short(off)[lockWaitedAt]
				if held.token != dead {
					mine.first = held.first
				}
			}
			binary.LittleEndian.PutUint64(value[lockFirstAt:], mine.first)
			return s.store(off, &record{Key: k, value: value[:], deadline: z.Deadline(lease), epoch: z.Epoch(k.Space)}, &room)
		})
		if err == nil {
			return mine, Holder{}, nil
		}
		if !errors.Is(err, ErrLocked) || z.owner.alive(h.owner) {
			return Lease{}, h, err
		}
		dead = h.token
	}
}

// Lock is TryLock that waits for the lock until ctx ends.
func (z *Zone) Lock(ctx context.Context, k Key, lease time.Duration) (Lease, error) {
	for ctx.Err() == nil {
		held, holder, err := z.TryLock(k, lease)
		if !errors.Is(err, ErrLocked) {
			return held, err
		}
		holder.Wait(ctx.Done(), 0)
	}
	return Lease{}, ctx.Err()
}

// peekLock reads a lock without taking any. The token of a free one is 0.
func (z *Zone) peekLock(k Key) (storedLock, error) { return z.readLock(k, 0) }

func (z *Zone) readLock(k Key, mode Mode) (storedLock, error) {
	var buf [lockSize]byte
	var info Info
	held, err := z.shardOf(k.hash).read(buf[:0], &k, mode|Stale|Quiet, &info)
	if errors.Is(err, ErrNotFound) {
		return storedLock{}, nil
	}
	if err != nil || len(held) != lockSize {
		return storedLock{}, err
	}
	return decodeLock(held, info.Deadline), nil
}

// IsHeld reports whether a live process has the lock k.
func (z *Zone) IsHeld(k Key) bool {
	held, _ := z.peekLock(k)
	return z.isInForce(held)
}

// MayBeHeld is IsHeld, but is also true if the lock cannot be read, as when a paused process has its shard.
func (z *Zone) MayBeHeld(k Key) bool {
	held, err := z.peekLock(k)
	return err != nil || z.isInForce(held)
}

func (z *Zone) isInForce(held storedLock) bool {
	return held.token != 0 && !z.Expired(held.deadline) && z.owner.alive(held.owner)
}

// CurrentHold returns the token of the hold of the lock k and the end of its lease, or zeroes if it is free.
func (z *Zone) CurrentHold(k Key) (token uint64, leaseEnd int64) {
	held, _ := z.peekLock(k)
	return held.token, held.deadline
}

// Unbroken reports whether the lock has been held ever since l, by l or by those who took over from it.
func (l Lease) Unbroken() bool {
	held, _ := l.z.peekLock(l.key)
	return held.token != 0 && held.first == l.first
}

// TakenOver reports whether the lock's present holder took it from one whose lease had run out.
func (l Lease) TakenOver() bool {
	held, _ := l.z.peekLock(l.key)
	return held.token != held.first
}

// Awaited reports whether anybody has found the lock held.
func (l Lease) Awaited() bool {
	held, _ := l.z.peekLock(l.key)
	return held.waited
}

// Extend makes the lease end that long from now.
func (l Lease) Extend(lease time.Duration) error {
	s, announced := l.z.shardOf(l.key.hash), false
	err := s.update(func() error {
		off := s.find(&l.key)
		if !s.isLive(off) || s.lockAt(off).token != l.token {
			return ErrLockLost
		}
		e, deadline := s.entry(off), l.z.Deadline(lease)
		// Waiters have set their timers by the old deadline, which will not do if the new one is sooner.
		announced = s.lockAt(off).waited && cmp.Or(deadline, never) < cmp.Or(e.deadline, never)
		if announced {
			l.z.announce(l.key)
		}
		e.deadline = deadline
		s.markDue(l.key.hash, e)
		return nil
	})
	if announced {
		l.z.ring()
	}
	return err
}

// Unlock releases the lock. It gives ErrLockLost if the lease had ended.
func (l Lease) Unlock() error { return l.z.unlock(l.key, l.token) }

// Break releases the lock k, whoever holds it.
func (z *Zone) Break(k Key) error {
	held, err := z.peekLock(k)
	if held.token != 0 {
		if err = z.unlock(k, anyToken); errors.Is(err, ErrLockLost) {
			return nil
		}
	}
	return err
}

const anyToken = 0

func (z *Zone) unlock(k Key, token uint64) error {
	s, waited := z.shardOf(k.hash), false
	err := s.update(func() error {
		off := s.find(&k)
		if off == 0 || token != anyToken && s.lockAt(off).token != token {
			return ErrLockLost
		}
		live := s.isLive(off)
		waited = s.lockAt(off).waited
		if waited {
			z.announce(k)
		}
		s.remove(off, k.hash)
		if !live {
			return ErrLockLost
		}
		return nil
	})
	if waited {
		z.ring()
	}
	return err
}

// dropDeadLocks removes the shard's locks whose holders have died, and returns how many there were.
func (s *shard) dropDeadLocks() (dropped int) {
	var alive map[uint32]bool
	for off := range s.inQueue(queuePinned) {
		if !s.entry(off).space.isLock() {
			continue
		}
		id := s.lockAt(off).owner
		if _, known := alive[id]; !known {
			if alive == nil {
				alive = map[uint32]bool{}
			}
			alive[id] = s.z.owner.alive(id)
		}
		if !alive[id] {
			s.remove(off, s.keyAt(off).hash)
			dropped++
		}
	}
	return dropped
}
