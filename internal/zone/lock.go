package zone

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"sync/atomic"
	"time"
)

// A key's lock is a pinned entry whose deadline is the end of its lease.
//
//	| token: 8 | owner id: 4 | somebody waits: 1 |
const (
	lockOwnerAt  = 8
	lockWaitedAt = 12
	lockSize     = 13

	// lockProbeEvery is how often a waiter checks that the holder lives. A release wakes it at once.
	lockProbeEvery = 25 * time.Millisecond
)

// Lease is one hold of a key's lock.
type Lease struct {
	z     *Zone
	key   Key
	token uint64
}

// Holder is the hold of a lock that TryLock found in its way.
type Holder struct {
	z        *Zone
	key      Key
	token    uint64
	owner    uint32
	deadline int64
	releases *atomic.Uint64
	seen     uint64
}

func (z *Zone) releasesOf(k Key) *atomic.Uint64 {
	return &z.hdr.releases[k.hash%uint64(len(z.hdr.releases))]
}

// TryLock takes the lock k for the time of lease (0: without end), or gives ErrLocked and its holder.
func (z *Zone) TryLock(k Key, lease time.Duration) (Lease, Holder, error) {
	var value [lockSize]byte
	mine := Lease{z, k, rand.Uint64() | 1}
	binary.LittleEndian.PutUint64(value[:], mine.token)
	binary.LittleEndian.PutUint32(value[lockOwnerAt:], z.owner.id)

	s, room := z.shardOf(k.hash), room{hash: k.hash}
	for dead := uint64(0); ; {
		var h Holder
		err := s.write(&room, func() error {
			off := s.find(&k)
			if off != 0 {
				held := s.short(off)
				if token := binary.LittleEndian.Uint64(held); s.isLive(off) && (dead == 0 || token|1 != dead) {
					held[lockWaitedAt] = 1
					releases := z.releasesOf(k)
					h = Holder{z, k, token, binary.LittleEndian.Uint32(held[lockOwnerAt:]), s.entry(off).deadline, releases, releases.Load()}
					return ErrLocked
				}
				value[lockWaitedAt] = held[lockWaitedAt]
			}
			return s.store(off, &record{Key: k, value: value[:], deadline: z.Deadline(lease), gen: z.Gen(k.Space)}, &room)
		})
		if err == nil {
			return mine, Holder{}, nil
		}
		if !errors.Is(err, ErrLocked) || z.owner.alive(h.owner) {
			return Lease{}, h, err
		}
		dead = h.token | 1
	}
}

// Wait returns when the lock may be free, when done is closed, or at the zone's time `until`, unless 0.
func (h Holder) Wait(done <-chan struct{}, until int64) {
	for z := h.z; h.releases.Load() == h.seen && !z.closed.Load(); {
		now, nap := z.Now(), lockProbeEvery
		for _, end := range [...]int64{until, h.deadline} {
			if end != 0 {
				nap = min(nap, time.Duration(end-now))
			}
		}
		if nap <= 0 {
			return
		}
		z.park(done, h.releases, h.seen, nap)
		select {
		case <-done:
			return
		default:
		}
		if !z.owner.alive(h.owner) {
			return
		}
		// A holder may have died between its release and the announcement, or have moved its deadline.
		if token, deadline, err := z.peekLock(h.key); err != nil || token != h.token || deadline != h.deadline {
			return
		}
	}
}

// peekLock reads a lock without taking any. The token of a free one is 0.
func (z *Zone) peekLock(k Key) (token uint64, deadline int64, err error) {
	var buf [lockSize]byte
	var info Info
	held, err := z.shardOf(k.hash).read(buf[:0], &k, Stale|Quiet, &info)
	if errors.Is(err, ErrNotFound) {
		return 0, 0, nil
	}
	if err != nil || len(held) != lockSize {
		return 0, 0, err
	}
	return binary.LittleEndian.Uint64(held), info.Deadline, nil
}

// Standing reports whether nobody has broken l or taken it over, and whether its time has run out.
func (l Lease) Standing() (standing, expired bool, err error) {
	token, deadline, err := l.z.peekLock(l.key)
	return token == l.token, l.z.expired(deadline), err
}

// Extend makes the lease end that long from now.
func (l Lease) Extend(lease time.Duration) error {
	s := l.z.shardOf(l.key.hash)
	return s.update(func() error {
		off := s.find(&l.key)
		if !s.isLive(off) || binary.LittleEndian.Uint64(s.short(off)) != l.token {
			return ErrLockLost
		}
		e := s.entry(off)
		e.deadline = l.z.Deadline(lease)
		s.noteDue(l.key.hash, e)
		return nil
	})
}

// Unlock releases the lock. It gives ErrLockLost if the lease had ended.
func (l Lease) Unlock() error { return l.z.unlock(l.key, l.token) }

// Break releases the lock k, whoever holds it.
func (z *Zone) Break(k Key) error {
	token, _, err := z.peekLock(k)
	if token != 0 {
		if err = z.unlock(k, token); errors.Is(err, ErrLockLost) {
			return nil
		}
	}
	return err
}

func (z *Zone) unlock(k Key, token uint64) error {
	s, waited := z.shardOf(k.hash), false
	err := s.update(func() error {
		off := s.find(&k)
		if off == 0 || binary.LittleEndian.Uint64(s.short(off)) != token {
			return ErrLockLost
		}
		live := s.isLive(off)
		waited = s.short(off)[lockWaitedAt] != 0
		if s.remove(off, k.hash); !live {
			return ErrLockLost
		}
		return nil
	})
	if waited {
		z.releasesOf(k).Add(1)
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
		id := binary.LittleEndian.Uint32(s.short(off)[lockOwnerAt:])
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
